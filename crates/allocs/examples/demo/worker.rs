//! A worker process, and the parent's end of its pipes.
//!
//! Only paths and offsets cross the pipes. The parent writes a path ending in a zero byte. The
//! worker answers with a line: `OFFSET LENGTH` for a piece in shared memory, or `! REASON`. After
//! a whole piece it waits for a zero byte, so it never holds more than one block.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};

use allocs::shm_alloc::{Offset, Segment};

use crate::{PIECE, Result};

pub(crate) const FLAG: &str = "--worker";

/// The worker's life: it ends when the parent closes the pipe.
pub(crate) fn serve(segment: &Path) -> Result {
    let segment = Segment::open(segment)?;
    let mut requests = io::stdin().lock().split(0);
    while let Some(path) = requests.next() {
        let path = path?;
        // SAFETY: the parent, which is this same program, sent a path's `as_encoded_bytes`.
        let mut file = File::open(unsafe { OsStr::from_encoded_bytes_unchecked(&path) });
        loop {
            let mut piece = Vec::new();
            file = file.and_then(|file| {
                (&file)
                    .take(PIECE as u64)
                    .read_to_end(&mut piece)
                    .map(|_| file)
            });
            if let Err(error) = file {
                println!("! {error}");
                break;
            }
            let block = segment.alloc(piece.len())?;
            segment.write(block, 0, &piece)?;
            println!("{} {}", block.get(), piece.len());
            if piece.len() < PIECE || requests.next().is_none() {
                break;
            }
        }
    }
    Ok(())
}

pub(crate) enum Reply {
    Piece { block: Offset, len: usize },
    Unreadable(String),
}

pub(crate) struct Worker {
    process: Child,
    requests: ChildStdin,
    replies: BufReader<ChildStdout>,
}

impl Worker {
    pub(crate) fn spawn(segment: &Segment) -> Result<Self> {
        let mut process = Command::new(std::env::current_exe()?)
            .arg(FLAG)
            .arg(segment.path())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        Ok(Self {
            requests: process.stdin.take().expect("piped"),
            replies: BufReader::new(process.stdout.take().expect("piped")),
            process,
        })
    }

    pub(crate) fn start(&mut self, path: &Path) -> io::Result<()> {
        self.requests
            .write_all(&[path.as_os_str().as_encoded_bytes(), &[0]].concat())
    }

    pub(crate) fn next_piece(&mut self) -> io::Result<()> {
        self.requests.write_all(&[0])
    }

    pub(crate) fn reply(&mut self) -> Result<Reply> {
        let mut line = String::new();
        self.replies.read_line(&mut line)?;
        Ok(
            match line
                .trim_end()
                .split_once(' ')
                .ok_or("a worker ended early")?
            {
                ("!", reason) => Reply::Unreadable(reason.to_owned()),
                (block, len) => Reply::Piece {
                    block: Offset::new(block.parse()?),
                    len: len.parse()?,
                },
            },
        )
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
