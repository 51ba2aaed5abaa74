//! Several commands at once.

use std::io::Write;
use std::thread;
use std::time::Duration;

use palloc::{Config, FileStore};

use super::Shell;
use crate::support::Rng;

#[test]
fn parallel_puts_that_wait_all_succeed() {
    let shell = Shell::new("");
    let start = |number: u32| {
        let mut child = shell.command("put s --wait").spawn().unwrap();
        write!(child.stdin.take().unwrap(), "{number}").unwrap();
        (number, child)
    };
    let outputs: Vec<_> = ((0..20).map(start).collect::<Vec<_>>().into_iter())
        .map(|(number, child)| (number, child.wait_with_output().unwrap()))
        .collect();
    for (number, output) in outputs {
        assert!(output.status.success(), "{output:?}");
        let offset = String::from_utf8(output.stdout).unwrap();
        assert_eq!(shell.ok(&format!("get s {offset}")), number.to_string());
    }
}

#[test]
fn every_command_can_wait() {
    let shell = Shell::new("");
    shell.write("a", b"alpha");
    shell.ok("put s a a");
    let writer = FileStore::open_file(shell.path("s"), Config::new()).unwrap();
    let lines = [
        "put s a",
        "get s 16",
        "alloc s 1",
        "rm s 56",
        "ls s",
        "info s",
        "check s",
        "salvage s out",
        "compact s",
        "backup s copy",
        "image s chip --size 8K --erase-size 4K --write-size 4",
    ];
    let mut children = lines.map(|line| {
        shell.fails(line, "--wait");
        shell.command(&format!("--wait {line}")).spawn().unwrap()
    });
    thread::sleep(Duration::from_millis(100));
    assert!((children.iter_mut()).all(|child| child.try_wait().unwrap().is_none()));
    drop(writer);
    for child in children {
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success(), "{output:?}");
    }
}

/// The `get` does not wait, so this fails rather than hangs.
#[test]
fn a_put_that_waits_can_be_fed_from_the_same_store() {
    for len in [5, 2_500_000] {
        let (shell, bytes) = (Shell::new(""), Rng(1).bytes(len));
        shell.run("put s", &bytes);
        let mut put = shell.command("put s --wait").spawn().unwrap();
        thread::sleep(Duration::from_millis(100));
        let mut get = shell.command("get s 16");
        assert!(
            get.stdout(put.stdin.take().unwrap())
                .status()
                .unwrap()
                .success()
        );
        drop(get);
        let offset = String::from_utf8(put.wait_with_output().unwrap().stdout).unwrap();
        assert!(shell.run(&format!("get s {offset}"), b"").stdout == bytes);
    }
}
