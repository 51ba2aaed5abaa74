//! Named records and compaction.

use palloc::{Config, FileStore};
use serde_json::{Value, json};

use super::Shell;
use crate::support::Rng;

fn listing(shell: &Shell) -> Vec<Value> {
    serde_json::from_str(&shell.ok("ls s --json")).unwrap()
}

#[test]
fn a_name_is_set_replaced_read_and_removed() {
    let (shell, long) = (Shell::new(""), Rng(0).bytes(2_500_003));
    shell.write("long", &long);
    for (line, input, value) in [
        ("put s --name a", &b"one"[..], &b"one"[..]),
        ("put s --name a long", b"", &long),
        ("put s --name a -", b"", b""),
        ("put s --name=a", &long[1..], &long[1..]),
    ] {
        let output = shell.run(line, input);
        assert!(
            output.status.success() && output.stdout.is_empty(),
            "{output:?}"
        );
        assert!(shell.run("get s --name a", b"").stdout == value);
        assert_eq!(shell.ok("ls s").split_whitespace().count(), 2);
    }
    shell.run("put s --name -b", b"two");
    shell.run("put s --name 16", b"three");
    assert_eq!(shell.ok("get s --name 16"), "three");
    let offset = shell.ok("put s");

    shell.fails("rm s --name a --name c", r#"s: no record is named "c""#);
    assert_eq!(listing(&shell).len(), 4);
    shell.ok(&format!("rm s --name a {offset} --name -b"));
    shell.fails("get s --name a", r#"s: no record is named "a""#);
    assert_eq!(listing(&shell).len(), 1);
}

#[test]
fn wrong_uses_of_a_name_are_wrong_arguments() {
    let (shell, longest) = (Shell::new(""), "n".repeat(255));
    shell.ok(&format!("put s --name {longest}"));
    for line in [
        &format!("put s --name {longest}n"),
        "put s --name a one two",
        "put s --name a --name b",
        "get s",
        "get s 16 --name a",
        "get s --name a --raw",
        "rm s",
    ] {
        assert_eq!(shell.run(line, b"").status.code(), Some(2), "{line}");
    }
    assert_eq!(listing(&shell)[0]["name"], json!(longest));
}

#[test]
fn every_name_survives_the_json_listing() {
    let shell = Shell::new("");
    let controls: String = ('\0'..='\u{9f}').collect();
    let texts = ["", "plain", "\"\\u0041\\", "größe 🗝\u{2028}", &controls];
    let mut store = FileStore::open_file(shell.path("s"), Config::new()).unwrap();
    for name in texts {
        store.set(name, b"x").unwrap();
    }
    store.set(b"a\xff\x00", b"xy").unwrap();
    store.put(b"").unwrap();
    store.close().unwrap();

    let found = listing(&shell);
    assert_eq!(found.len(), 7);
    let named = |name: Value| {
        found
            .iter()
            .find(|it| it.get("name") == Some(&name))
            .unwrap()
    };
    for name in texts {
        assert_eq!(named(json!(name))["record_len"], 1);
    }
    assert_eq!(named(Value::Null)["name_hex"], "61ff00");
    assert!(!(shell.ok("ls s --json").chars()).any(|c| c.is_control() && c != '\n'));
}

#[test]
#[cfg(unix)]
fn a_typed_name_need_not_be_text() {
    use std::ffi::OsStr;
    use std::os::unix::ffi::OsStrExt;

    let shell = Shell::new("");
    shell.write("a", b"alpha");
    let run = |line, name| {
        shell
            .command(line)
            .arg(OsStr::from_bytes(name))
            .output()
            .unwrap()
    };
    assert!(run("put s a --name", b"\xff").status.success());
    assert_eq!(run("get s --name", b"\xff").stdout, b"alpha");
    assert!(
        run("get s --name", b"\xfe")
            .stderr
            .ends_with(b"named \"\\xfe\"\n")
    );
}

#[test]
fn a_damaged_name_is_reported_and_salvage_keeps_the_others() {
    let shell = Shell::new("");
    shell.run("put s --name first", b"1");
    shell.run("put s --name second", b"2");
    let mut image = shell.read("s");
    let at = image.windows(5).position(|it| it == b"first").unwrap();
    image[at] = b'F';
    shell.write("s", &image);

    shell.fails("get s --name first", "damage");
    shell.fails("check s", "name");
    let names: Vec<_> = listing(&shell)
        .iter()
        .map(|it| it.get("name").cloned())
        .collect();
    assert_eq!(names, [None, Some(json!("second"))]);
    shell.ok("salvage s out");
    assert_eq!(shell.ok("get out --name second"), "2");
}

#[test]
fn compacting_gives_the_space_back_and_keeps_offsets() {
    for (options, report) in [
        ("", "s: size 100144 bytes before, 96 now\n"),
        (
            "--size 150000",
            "s: largest free run 100032 bytes before, 149888 now\n",
        ),
    ] {
        let shell = Shell::new(options);
        assert_eq!(shell.run("put s", b"pinned").stdout, b"16\n");
        shell.run("put s --name big", &vec![1; 100_000]);
        shell.run("put s --name last", b"kept");
        shell.ok("rm s --name big");
        assert_eq!(shell.ok("compact s"), report);
        assert_eq!(
            shell.ok("get s 16") + &shell.ok("get s --name last"),
            "pinnedkept"
        );
        assert_eq!(
            shell.read("s").len(),
            if options.is_empty() { 96 } else { 150_000 }
        );
    }
}

#[test]
fn replacing_a_piped_record_reuses_its_space() {
    let (shell, bytes) = (Shell::new(""), vec![1; 1_100_000]);
    for _ in 0..6 {
        assert!(shell.run("put s --name a", &bytes).status.success());
        assert!(shell.path("s").metadata().unwrap().len() <= 4 * bytes.len() as u64);
    }
}

#[test]
fn names_lists_any_name_on_one_line_with_its_length() {
    let shell = Shell::new("");
    assert_eq!(shell.ok("names s"), "");
    let mut store = FileStore::open_file(shell.path("s"), Config::new()).unwrap();
    store.put(b"unnamed").unwrap();
    let names: [(&[u8], &str); 6] = [
        (b"", ""),
        (b"\x1b[2J\0", r"\x1b[2J\x00"),
        (br"it's\x41", r"it's\\x41"),
        (b"to do\r\n9 x", r"to\x20do\x0d\x0a9\x20x"),
        ("\u{e9}\u{202e}".as_bytes(), "\u{e9}\\xe2\\x80\\xae"),
        (b"\xffa", r"\xffa"),
    ];
    for (len, (name, _)) in names.iter().enumerate().rev() {
        store.set(name, &vec![0; len]).unwrap();
    }
    store.close().unwrap();
    let lines = (names.iter().enumerate()).map(|(len, (_, shown))| format!("{len} {shown}\n"));
    let lines: Vec<_> = lines.collect();
    assert_eq!(shell.ok("names s"), lines.concat());

    let mut bytes = shell.read("s");
    let at = bytes.windows(5).position(|it| it == b"to do").unwrap();
    bytes[at] ^= 1;
    shell.write("s", &bytes);
    let output = shell.run("names s", b"");
    assert_eq!(output.status.code(), Some(1));
    let others = [&lines[..3], &lines[4..]].concat().concat();
    assert_eq!(output.stdout, others.as_bytes());
}

#[test]
fn a_name_in_place_of_an_offset_points_to_the_option() {
    let shell = Shell::new("");
    shell.fails("get s todo", "use --name");
    shell.fails("rm s todo", "use --name");
}
