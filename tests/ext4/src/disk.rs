//! A disk that logs its writes: a FUSE file system whose root is one file.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use fuser::{FileAttr, FileType, Filesystem, ReplyAttr, ReplyData, ReplyWrite, Request};

use crate::Result;

pub(crate) const BLOCK: usize = 4096;
/// An entry of the log is a block's position, and then all that it holds after the write.
pub(crate) const ENTRY: usize = 8 + BLOCK;

struct Disk {
    bytes: Vec<u8>,
    log: File,
}

/// Shows the file `base` of `dir` as `disk`, and logs to `log`, until standard input ends.
pub(crate) fn serve(dir: &Path) -> Result {
    let disk = Disk {
        bytes: fs::read(dir.join("base"))?,
        log: File::create(dir.join("log"))?,
    };
    File::create(dir.join("disk"))?;
    let _session = fuser::spawn_mount2(disk, dir.join("disk"), &[])?;
    println!("ready");
    io::copy(&mut io::stdin(), &mut io::sink())?;
    Ok(())
}

impl Filesystem for Disk {
    fn getattr(&mut self, _: &Request<'_>, ino: u64, _: Option<u64>, reply: ReplyAttr) {
        let attributes = FileAttr {
            ino,
            size: self.bytes.len() as u64,
            blocks: self.bytes.len() as u64 / 512,
            atime: UNIX_EPOCH,
            mtime: UNIX_EPOCH,
            ctime: UNIX_EPOCH,
            crtime: UNIX_EPOCH,
            kind: FileType::RegularFile,
            perm: 0o600,
            nlink: 1,
            uid: 0,
            gid: 0,
            rdev: 0,
            blksize: BLOCK as u32,
            flags: 0,
        };
        reply.attr(&Duration::ZERO, &attributes);
    }

    fn read(
        &mut self,
        _: &Request<'_>,
        _: u64,
        _: u64,
        at: i64,
        len: u32,
        _: i32,
        _: Option<u64>,
        reply: ReplyData,
    ) {
        let rest = self.bytes.get(at as usize..).unwrap_or_default();
        reply.data(&rest[..rest.len().min(len as usize)]);
    }

    fn write(
        &mut self,
        _: &Request<'_>,
        _: u64,
        _: u64,
        at: i64,
        bytes: &[u8],
        _: u32,
        _: i32,
        _: Option<u64>,
        reply: ReplyWrite,
    ) {
        let (start, end) = (at as usize, at as usize + bytes.len());
        self.bytes[start..end].copy_from_slice(bytes);
        for at in (start - start % BLOCK..end).step_by(BLOCK) {
            let entry = [&(at as u64).to_le_bytes(), &self.bytes[at..][..BLOCK]].concat();
            self.log.write_all(&entry).expect("room for the log");
        }
        reply.written(bytes.len() as u32);
    }
}
