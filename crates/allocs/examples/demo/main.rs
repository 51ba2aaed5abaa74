//! All five allocators at work on real files: `cargo xtask demo [DIR]`.
//!
//! Worker processes pass the files' bytes through **shm-alloc**. The parent, whose heap is a
//! **pager**, tracks the files in a **slot**, lays each piece out with **blayout** and stores it
//! with **palloc**. Then it reopens the store and compares every byte with its source.

mod files;
mod worker;

use std::error::Error;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use allocs::blayout::{Array, Block, Value, init};
use allocs::pager::{Heap, Pager, SystemHeap, source::System};
use allocs::palloc::{self, FileStore};
use allocs::shm_alloc::{self, Segment};
use allocs::slot::Slot;

use worker::{Reply, Worker};

#[global_allocator]
static HEAP: SystemHeap = Heap::new(Pager::with_source(System));

const WORKERS: usize = 2;
/// The largest shared block. A larger file travels in pieces, and a shorter piece is the last.
const PIECE: usize = 64 * 1024;

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

/// One piece in one allocation: its position in its file, then its bytes.
type Entry = Block<(Value<[u8; 8]>, Array<u8>)>;

/// A file, and the record of each of its pieces.
struct Stored {
    path: PathBuf,
    records: Vec<palloc::Offset>,
}

fn main() -> ExitCode {
    let args: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let outcome = match args.as_slice() {
        [] => Err("name the files or folders to read".into()),
        [flag, segment] if flag == worker::FLAG => worker::serve(segment),
        paths => run(paths),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(roots: &[PathBuf]) -> Result {
    let paths = files::under(roots)?;
    let scratch = tempfile::tempdir()?;
    let config = shm_alloc::Config::new(WORKERS * PIECE).max_block(PIECE);
    let segment = Segment::create(scratch.path().join("segment"), config)?;
    let store_path = scratch.path().join("store.pba");

    let mut store = FileStore::create_file(&store_path, palloc::Config::new().sync(false))?;
    let files = store_all(&paths, &segment, &mut store)?;
    store.close()?;

    let store = FileStore::open_file(&store_path, palloc::Config::new().read_only(true))?;
    let mut bytes = 0;
    for (_, file) in &files {
        bytes +=
            verify(file, &store).map_err(|error| format!("{}: {error}", file.path.display()))?;
    }
    store.validate()?;
    segment.validate()?;
    HEAP.validate()?;

    let (shared, heap, stored) = (segment.stats(), HEAP.stats(), store.stats());
    let pieces = stored.blobs;
    println!(
        "shm-alloc  {WORKERS} workers passed {pieces} blocks through {} bytes; {} still in use",
        shared.capacity, shared.used
    );
    println!(
        "pager      the parent's heap peaked at {} bytes of {}",
        heap.peak, heap.capacity
    );
    println!(
        "slot       tracked {} files, with room for {}",
        files.len(),
        files.capacity()
    );
    println!("blayout    laid out {pieces} entries, each a header and bytes in one allocation");
    println!(
        "palloc     stored {pieces} records in {} bytes",
        stored.capacity
    );
    println!("verified {bytes} bytes in {} files", files.len());
    Ok(())
}

fn store_all(paths: &[PathBuf], segment: &Segment, store: &mut FileStore) -> Result<Slot<Stored>> {
    let workers = (0..WORKERS).map(|_| Worker::spawn(segment));
    let mut workers = workers.collect::<Result<Vec<_>>>()?;
    let mut files = Slot::new();
    for round in paths.chunks(WORKERS) {
        for (worker, path) in workers.iter_mut().zip(round) {
            worker.start(path)?;
        }
        for (worker, path) in workers.iter_mut().zip(round) {
            if let Some(file) = store_one(path, worker, segment, store)? {
                files.insert(file);
            }
        }
    }
    Ok(files)
}

/// Stores all the pieces of the file that `worker` is reading, or none if it is unreadable.
fn store_one(
    path: &Path,
    worker: &mut Worker,
    segment: &Segment,
    store: &mut FileStore,
) -> Result<Option<Stored>> {
    let mut batch = store.batch()?;
    let mut records = Vec::new();
    loop {
        let (block, len) = match worker.reply()? {
            Reply::Piece { block, len } => (block, len),
            Reply::Unreadable(reason) => {
                files::skip(path, reason);
                return Ok(None);
            }
        };
        let mut entry: Entry =
            Block::new((init::value(header(records.len())), init::array(len, |_| 0)));
        let (header, bytes) = entry.parts_mut();
        segment.read(block, 0, bytes)?;
        // SAFETY: the worker handed the block over, and its bytes are copied out.
        unsafe { segment.free(block) }?;

        let mut record = batch.writer(Some((header.len() + len) as u64))?;
        record.write_chunk(header)?;
        record.write_chunk(bytes)?;
        records.push(record.finish()?);
        if len < PIECE {
            batch.commit()?;
            return Ok(Some(Stored {
                path: path.to_owned(),
                records,
            }));
        }
        worker.next_piece()?;
    }
}

fn header(piece: usize) -> [u8; 8] {
    (piece as u64 * PIECE as u64).to_le_bytes()
}

/// Compares a file's records with its source, and returns its length.
fn verify(file: &Stored, store: &FileStore) -> Result<u64> {
    let source = File::open(&file.path)?;
    let mut len = 0;
    for (piece, &record) in file.records.iter().enumerate() {
        let mut expected = header(piece).to_vec();
        len += (&source).take(PIECE as u64).read_to_end(&mut expected)? as u64;
        if store.get(record)? != expected {
            return Err(format!("piece {piece} in the store differs from the source").into());
        }
    }
    Ok(len)
}
