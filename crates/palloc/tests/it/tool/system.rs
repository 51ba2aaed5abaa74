//! The tool on systems that are full, fail, or lack something.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};
use std::process::Output;

use super::Shell;
use crate::sandbox::{LoopDevice, intercept};

fn message(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into()
}

#[test]
fn a_change_whose_offsets_cannot_be_printed_says_that_it_is_stored() {
    let shell = Shell::new("");
    shell.write("a", b"alpha");
    for (line, words) in [
        ("put s a a", "the change is stored, at offsets 16 56\n"),
        ("alloc s 1", "the change is stored, at offset 96\n"),
        ("salvage s out", "the copy is stored\n"),
    ] {
        let full = File::options().write(true).open("/dev/full").unwrap();
        let output = shell.command(line).stdout(full).output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert!(message(&output).ends_with(words), "{output:?}");
    }
    assert_eq!(shell.ok("ls s"), "16 24\n56 24\n96 16\n");
    assert_eq!(shell.ok("ls out"), "16 24\n56 24\n");
}

/// Fails each write and flush of each command in turn, once or from then on.
#[test]
fn a_failed_command_has_changed_nothing_or_says_so() {
    let shell = Shell::new("");
    shell.write("a", b"alpha");
    shell.ok("put s a a");
    let image = shell.read("s");
    let listing = |name: &str| shell.run(&format!("ls {name}"), b"").stdout;
    let calls = [libc::SYS_pwrite64, libc::SYS_fdatasync, libc::SYS_fsync];
    let lines = [
        ("put s a", "s"),
        ("alloc s 1", "s"),
        ("rm s 16", "s"),
        ("put s --name n a", "s"),
        ("salvage s out", "out"),
        ("salvage s empty", "empty"),
    ];
    for (line, name) in lines {
        let reset = || {
            shell.write("s", &image);
            shell.write("empty", b"");
            let _ = fs::remove_file(shell.path("out"));
        };
        reset();
        let before = listing(name);
        shell.ok(line);
        let after = listing(name);
        for lasting in [false, true] {
            for turn in 1.. {
                reset();
                let mut count = 0;
                let judge = |_| {
                    count += 1;
                    (count == turn || lasting && count > turn).then_some(libc::EIO)
                };
                let Some(output) = intercept(&calls, judge, || shell.run(line, b"")) else {
                    return;
                };
                let (found, message) = (listing(name), message(&output));
                if output.status.success() || message.contains("is stored") {
                    assert_eq!(found, after, "{line}: {message}");
                } else if message.contains("may be stored") {
                    assert!(found == before || found == after, "{line}: {message}");
                } else {
                    assert_eq!(found, before, "{line}: {message}");
                }
                if count < turn {
                    break;
                }
            }
        }
    }
}

/// Stops each command at each of its writes in turn, to see what a kill there would leave.
#[test]
fn an_interrupted_copy_is_whole_or_no_store_and_blocks_no_retry() {
    let shell = Shell::new("");
    shell.write("a", &[7; 300_000]);
    shell.ok("put s a");
    shell.ok("put s --name n a");
    let image = "image s out --size 2M --erase-size 64K --write-size 4";
    let calls = [libc::SYS_pwrite64, libc::SYS_ftruncate, libc::SYS_fdatasync];
    for line in ["backup s out", "salvage s out", image] {
        shell.ok(line);
        let whole = shell.read("out");
        let files = || fs::read_dir(shell.path("")).unwrap().count();

        fs::remove_file(shell.path("out")).unwrap();
        let before = files();
        let nothing_shows = |_| {
            assert!(!shell.path("out").exists() && files() <= before + 1);
            None
        };
        intercept(&calls, nothing_shows, || shell.ok(line));

        shell.write("out", b"");
        let mut left = Vec::new();
        let note = |_| {
            left.push(shell.read("out"));
            None
        };
        if intercept(&calls, note, || shell.ok(line)).is_none() {
            return;
        }
        left.dedup();
        left.retain(|it| *it != whole);
        assert!(left.iter().any(|it| it.len() > 300_000));
        for unfinished in left {
            shell.write("out", &unfinished);
            // A dump is searched for its store, which may be complete before the first word is.
            let is_complete_dump = line == image && unfinished.get(8..) == whole.get(8..);
            assert!(is_complete_dump || !shell.run("check out", b"").status.success());
            shell.ok(line);
            assert!(shell.read("out") == whole);
        }
        shell.fails(line, "already exists");
        fs::remove_file(shell.path("out")).unwrap();
    }
}

#[test]
fn every_copy_is_as_private_as_its_source() {
    let shell = Shell::new("");
    fs::set_permissions(shell.path("s"), Permissions::from_mode(0o600)).unwrap();
    shell.ok("salvage s out");
    shell.ok("image s chip --size 8K --erase-size 4K --write-size 4");
    shell.ok("backup s copy");
    for name in ["out", "chip", "copy"] {
        assert_eq!(shell.path(name).metadata().unwrap().mode() & 0o777, 0o600);
    }
}

#[test]
fn a_dangling_link_is_a_store_that_is_absent() {
    let shell = Shell::new("");
    shell.write("notes", b"not a store");
    symlink("target", shell.path("link")).unwrap();
    shell.fails("ls link", "No such file");
    shell.fails("init link --size 1", "too small");
    shell.fails("salvage notes link", "not a palloc store");
    assert!(shell.path("link").is_symlink() && !shell.path("target").exists());
    shell.ok("init link");
    assert_eq!(shell.ok("check target"), "target: ok, 0 blobs\n");
    shell.fails("init link", "already exists");
}

#[test]
fn without_locks_the_tool_says_how_to_go_on() {
    let shell = Shell::new("");
    let test = || {
        for line in ["init t", "alloc t 1", "ls t", "salvage t out"] {
            shell.fails(&format!("{line} --wait"), "--allow-unlocked");
            shell.ok(&format!("{line} --allow-unlocked"));
        }
    };
    intercept(&[libc::SYS_flock], |_| Some(libc::ENOSYS), test);
}

#[test]
fn a_block_device_holds_a_store() {
    let shell = Shell::new("");
    let Some(device) = LoopDevice::new(&shell.path("disk"), 1 << 16) else {
        return;
    };
    symlink(&device.path, shell.path("d")).unwrap();
    shell.ok("init d");
    assert_eq!(shell.run("put d", b"alpha").stdout, b"16\n");
    shell.fails("init d", "not blank");
    shell.fails("put d d", "into itself");
    shell.ok("salvage d out");
    assert_eq!(
        shell.ok("get disk 16") + &shell.ok("get out 16"),
        "alphaalpha"
    );
}
