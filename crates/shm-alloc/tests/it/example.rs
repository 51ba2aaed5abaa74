//! The examples that users copy.

use std::os::unix::net::UnixStream;

use shm_alloc::Segment;

use crate::fork::Child;
use crate::process::{TempPath, alone};

#[path = "../../examples/frames/pipeline.rs"]
mod pipeline;
#[expect(dead_code, reason = "its `main` starts itself, not this binary")]
#[path = "../../examples/two_processes.rs"]
mod two_processes;

#[test]
fn the_consumer_frees_what_the_producer_published() {
    alone(|| {
        let path = TempPath::new();
        let name = path.as_ref().to_str().unwrap();
        let blocks = || Segment::open(name).unwrap().stats().blocks;
        Child::fork(|| two_processes::produce(name).unwrap()).join();
        assert!(two_processes::produce(name).is_err());
        assert_eq!(blocks(), 2);
        Child::fork(|| two_processes::consume(name).unwrap()).join();
        assert!(two_processes::consume(name).is_err());
        assert_eq!(blocks(), 0);
    });
}

#[test]
fn frames_arrive_and_those_of_a_killed_consumer_come_back() {
    alone(|| {
        let (socket, far_end) = UnixStream::pair().unwrap();
        let consumer = Child::fork(move || pipeline::consume(&far_end).unwrap());
        let segment = pipeline::segment().unwrap();
        pipeline::produce(&segment, &socket, 20).unwrap();
        assert_eq!(segment.reclaim().unwrap().blocks, 0);
        assert!(consumer.kill());
        assert_eq!(segment.reclaim().unwrap().bytes, 2 * 1920 * 1080 * 3);
        assert_eq!(segment.stats().used, 0);
    });
}
