//! The `palloc` binary, as a shell would use it.

mod images;
mod names;
mod sharing;
#[cfg(target_os = "linux")]
mod system;

use std::fs;
use std::io::{Read, Write};
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use palloc::{Config, FileStore};
use tempfile::TempDir;

use crate::support::{Rng, c_markers};

/// A folder with a store named `s`.
struct Shell(TempDir);

impl Shell {
    fn new(options: &str) -> Self {
        let shell = Self(tempfile::tempdir().unwrap());
        assert_eq!(shell.ok(&format!("init s {options}")), "");
        shell
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_palloc"));
        command.args(line.split_whitespace()).current_dir(&self.0);
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    fn run(&self, line: &str, input: &[u8]) -> Output {
        let mut child = self.command(line).spawn().unwrap();
        child.stdin.take().unwrap().write_all(input).unwrap();
        child.wait_with_output().unwrap()
    }

    #[track_caller]
    fn ok(&self, line: &str) -> String {
        let output = self.run(line, b"");
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    fn fails(&self, line: &str, words: &str) {
        let output = self.run(line, b"");
        assert!(matches!(output.status.code(), Some(1 | 2)), "{output:?}");
        assert!(output.stdout.is_empty(), "{output:?}");
        assert!(
            String::from_utf8_lossy(&output.stderr).contains(words),
            "{output:?}"
        );
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, bytes: &[u8]) {
        fs::write(self.path(name), bytes).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }
}

#[test]
fn records_go_in_and_come_out() {
    let (shell, long) = (Shell::new(""), Rng(0).bytes(2_500_003));
    shell.write("a", b"alpha");
    shell.write("empty", b"");
    shell.write("long", &long);
    assert_eq!(shell.ok("put s a empty long"), "16\n56\n88\n");
    assert_eq!(shell.run("put s", &long).stdout, b"2500128\n");
    assert_eq!(
        (shell.ok("get s 16"), shell.ok("get s 56")),
        ("alpha".into(), "".into())
    );
    assert!(shell.run("get s 88", b"").stdout == long);
    assert!(shell.run("get s 2500128", b"").stdout == long);
    assert_eq!(
        shell.run("get s 16 --raw", b"").stdout[16..],
        *b"alpha\0\0\0"
    );

    shell.ok("rm s 88 2500128");
    assert_eq!(shell.ok("alloc s 20"), "88 24\n");
    assert_eq!(shell.run("get s 88 --raw", b"").stdout.len(), 24);
    assert_eq!(shell.ok("ls s"), "16 24\n56 16\n88 24\n");
    let json = r#"[{"offset":16,"size":24,"record_len":5},{"offset":56,"size":16,"record_len":0},{"offset":88,"size":24,"record_len":null}]"#;
    assert_eq!(shell.ok("ls s --json").replace([' ', '\n'], ""), json);
    assert_eq!(shell.ok("check s"), "s: ok, 3 blobs\n");
    assert_eq!(c_markers(&shell.read("s")), [24, 16, 24]);
}

#[test]
fn an_offset_may_be_in_hex_or_have_white_space_around_it() {
    let shell = Shell::new("");
    shell.write("a", b"alpha");
    assert_eq!(shell.ok("put s a a a a a"), "16\n56\n96\n136\n176\n");
    let run = |line, offset| shell.command(line).arg(offset).output().unwrap();
    for offset in [
        "0xb0", "0XB0", "0x00b0", " 176", "176\r\n", "\t0xb0 ", "+176", "0176",
    ] {
        assert_eq!(run("get s", offset).stdout, b"alpha", "{offset:?}");
    }
    let too_large = "0x100000000000000b0";
    for offset in [
        "", " ", "0x", "b0", "0x+b0", "0x b0", "1 76", "1é", too_large,
    ] {
        assert_eq!(run("rm s", offset).status.code(), Some(2), "{offset:?}");
    }
    assert!(run("rm s 0x10 56 0x60", " 136\n").status.success());
    assert_eq!(shell.ok("ls s"), "176 24\n");
}

#[test]
fn info_counts_and_draws_the_space() {
    let shell = Shell::new("--size 136");
    shell.ok("alloc s 16");
    shell.ok("alloc s 16");
    shell.ok("rm s 16");
    let info = shell.ok("info s");
    assert!(info.contains("64 bytes (47.1%) in 2 runs"), "{info}");
    assert!(info.contains("fragmentation  25.0%"), "{info}");
    assert!(info.contains("\n....####........\n"), "{info}");
    assert!(
        Shell::new("")
            .ok("info s")
            .contains("dynamic, closed cleanly")
    );
}

#[test]
fn a_failed_command_says_why_and_changes_no_blob() {
    let shell = Shell::new("--size 1K");
    shell.write("small", b"x");
    shell.write("big", &[b'x'; 2000]);
    shell.ok("alloc s 16");
    shell.fails("init s", "already exists");
    shell.fails("init t --size 39", "at least 40 bytes");
    shell.fails("init t --size 99999999999T", "too large");
    shell.fails("alloc s 1.5", "whole number");
    shell.fails("put s small missing", "missing: ");
    shell.fails("put s small big", "s is full");
    shell.fails("put s small s", "into itself");
    shell.fails("put small big", "not a palloc store");
    shell.fails("put t small", "t: ");
    shell.fails("get s 16", "--raw");
    shell.fails("rm s 16 24", "no blob starts at offset 24");
    assert_eq!(shell.ok("ls s"), "16 16\n");
    assert_eq!(shell.read("small"), b"x");

    let _writer = FileStore::open_file(shell.path("s"), Config::new()).unwrap();
    shell.fails("ls s", "s is in use by another process");
}

#[test]
fn damage_is_named_and_salvage_copies_the_rest() {
    let shell = Shell::new("");
    shell.write("a", b"12345678");
    assert_eq!(shell.ok("put s a a a"), "16\n56\n96\n");
    let mut image = shell.read("s");
    image[75] ^= 1;
    shell.write("s", &image);
    shell.fails("get s 56", "checksum");
    shell.fails(
        "check s",
        "offset 56: the record does not match its checksum",
    );

    image[9] = 0x7f;
    shell.write("s", &image);
    shell.fails("check s", "offset 8");
    shell.fails("salvage s a", "already exists");
    shell.fails("salvage s s", "into itself");
    shell.fails("salvage a out", "not a palloc store");
    assert_eq!(shell.ok("salvage s out"), "16 16\n96 56\n");
    assert_eq!(shell.ok("get out 56"), "12345678");
    assert_eq!(shell.read("s"), image);
}

#[test]
fn a_backup_keeps_names_and_offsets_and_refuses_damage() {
    let shell = Shell::new("");
    shell.run("put s --name gone", b"secret");
    shell.run("put s --name kept", b"value");
    shell.run("put s", b"pinned");
    shell.ok("rm s --name gone");
    assert_eq!(shell.ok("backup s copy"), "");
    assert_eq!(shell.ok("ls copy --json"), shell.ok("ls s --json"));
    assert_eq!(shell.ok("get copy --name kept"), "value");
    shell.fails("backup s copy", "already exists");
    shell.fails("backup s s --wait", "into itself");

    let mut image = shell.read("s");
    let at = image.windows(5).position(|it| it == b"value").unwrap();
    image[at] = b'V';
    shell.write("s", &image);
    shell.fails("backup s other", "salvage");
    assert!(!shell.path("other").exists());
}

#[test]
fn a_reader_that_leaves_early_is_no_error() {
    let shell = Shell::new("");
    shell.ok("alloc s 3M");
    let mut child = shell.command("get s 16 --raw").spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(
        output.status.success() && output.stderr.is_empty(),
        "{output:?}"
    );
}

#[test]
#[cfg(unix)]
fn a_long_file_on_standard_input_reuses_free_space() {
    let shell = Shell::new("");
    shell.write("long", &vec![1; 1_100_000]);
    assert_eq!(shell.ok("put s long -"), "16\n1100048\n");
    shell.ok("rm s 16");
    let input = fs::File::open(shell.path("long")).unwrap();
    let output = shell.command("put s").stdin(input).output().unwrap();
    assert_eq!(output.stdout, b"16\n");
}

/// A limit on file sizes stands in for a full disk, and fails a real write halfway.
#[cfg(unix)]
fn status_on_a_full_disk(shell: &Shell, line: &str) -> Option<i32> {
    let script = format!(r#"ulimit -f 9; trap '' XFSZ; exec "$0" {line}"#);
    let output = Command::new("sh")
        .args(["-c", &script, env!("CARGO_BIN_EXE_palloc")])
        .current_dir(&shell.0)
        .output();
    output.unwrap().status.code()
}

#[test]
#[cfg(unix)]
fn a_full_disk_refuses_a_put_and_allows_a_removal() {
    for len in [20_000, 700_000, 2_500_000] {
        let shell = Shell::new("");
        shell.write("small", b"kept");
        shell.write("big", &vec![1; len]);
        shell.ok("put s small");
        let before = shell.read("s");
        assert_eq!(status_on_a_full_disk(&shell, "put s small big"), Some(1));
        assert!(shell.read("s") == before);

        shell.ok("put s big");
        assert_eq!(status_on_a_full_disk(&shell, "rm s 16"), Some(0));
        assert_eq!(shell.ok("check s"), "s: ok, 1 blob\n");
    }
}

#[test]
fn a_size_may_be_in_hex() {
    let shell = Shell::new("--size 0x2K");
    assert_eq!(shell.read("s").len(), 2048);
    assert_eq!(shell.ok("alloc s 0XA0"), "16 160\n");
    for size in ["0x", "0x+8", "0x1z", "1f"] {
        shell.fails(&format!("alloc s {size}"), "0x1000");
    }
    shell.fails("alloc s 0x10000000000000000", "too large");
}
