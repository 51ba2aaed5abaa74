//! Segments without a name, those that lose theirs, and those that are only read.

use std::fs::{self, File};
use std::os::fd::{AsFd, OwnedFd};

use shm_alloc::{Config, Error, ReadOnlySegment, Segment, SliceOffset};

use crate::fork::Child;
use crate::process::{TempPath, alone};
use crate::support::assert_err;

const MIB: Config = Config::new(1 << 20);

fn copy(descriptor: impl AsFd) -> OwnedFd {
    descriptor.as_fd().try_clone_to_owned().unwrap()
}

#[test]
fn an_anonymous_segment_is_shared_by_its_descriptor_and_cannot_shrink() {
    alone(|| {
        let segment = Segment::anonymous(MIB.owners(1)).unwrap();
        let text = segment.alloc_slice(b"hello").unwrap();
        Child::fork(|| {
            let theirs = Segment::from_fd(copy(&segment)).unwrap();
            assert_eq!(theirs.to_vec(text.offset()).unwrap(), b"hello");
            let owner = theirs.owner().unwrap();
            owner.alloc(64).unwrap();
            assert_eq!(segment.reclaim().unwrap().owners, 0);
            std::mem::forget(owner);
        })
        .join();
        assert_eq!(segment.reclaim().unwrap().bytes, 64);
        File::from(copy(&segment)).set_len(4096).unwrap_err();
        assert!(segment.path().as_os_str().is_empty() && !segment.is_at_path().unwrap());
    });
}

#[test]
fn a_descriptor_of_anything_else_is_refused() {
    let (path, (pipe, _)) = (TempPath::new(), std::io::pipe().unwrap());
    assert_err!(Segment::from_fd(pipe.into()), Error::NotASegment);
    fs::write(&path, "").unwrap();
    let read_only = || OwnedFd::from(File::open(&path).unwrap());
    assert_err!(Segment::from_fd(read_only()), Error::Unfinished);
    Segment::open_or_create(&path, MIB).unwrap();
    assert_err!(Segment::from_fd(read_only()), Error::Io(_));
    ReadOnlySegment::from_fd(read_only()).unwrap();
}

/// The pages are read-only, so a method that wrote to them would crash.
#[test]
fn a_reader_sees_all_that_a_writer_does() {
    let writer = Segment::anonymous(MIB.owners(1)).unwrap();
    let reader = ReadOnlySegment::from_fd(copy(&writer)).unwrap();
    let values: Vec<u32> = (0..1000).collect();
    let slice = writer.alloc_slice(&values).unwrap().into_offset();
    writer.replace("values", writer.alloc(1).unwrap()).unwrap();
    writer.replace("values", slice.into()).unwrap();

    let block = reader.find("values").unwrap();
    assert_eq!(reader.names(), [("values".into(), block)]);
    assert_eq!(SliceOffset::new(block, 1000), slice);
    assert_eq!(reader.to_vec(slice).unwrap(), values);
    let (mut last, mut byte) = ([0; 2], [0]);
    reader.load_slice(slice, 998, &mut last).unwrap();
    reader.read(block, 5, &mut byte).unwrap();
    assert_eq!((last, byte), ([998, 999], [1_u32.to_ne_bytes()[1]]));
    // SAFETY: nobody writes the block any more.
    unsafe {
        assert_eq!(reader.slice(slice).unwrap(), values);
        assert_eq!(
            reader.bytes(block).unwrap().as_ptr(),
            reader.ptr(block).unwrap().as_ptr()
        );
    }
    assert_eq!(reader.usable_size(block).unwrap(), 4096);
    assert_eq!(reader.stats(), writer.stats());
    assert!(reader.blocks().eq(writer.blocks()));
    reader.validate().unwrap();
    ReadOnlySegment::from_fd(copy(&reader)).unwrap();
}

#[test]
fn a_reader_does_not_wait_for_the_writer_of_a_named_pipe() {
    let path = TempPath::new();
    let name = std::ffi::CString::new(path.as_ref().to_str().unwrap()).unwrap();
    // SAFETY: it is a C string.
    assert_eq!(unsafe { libc::mkfifo(name.as_ptr(), 0o600) }, 0);
    assert_err!(ReadOnlySegment::open(&path), Error::NotASegment);
}
