//! What the reading commands read: a store's file, or the dump of a flash chip that holds one.

use std::io;
use std::path::Path;

use palloc::medium::{FileMedium, Flash, FlashError, FlashImage, FlashLayout};
use palloc::{Config, Error, Medium, Store};

use crate::failure::{About, Failure};
use crate::opener::Opener;

/// Dumps and images are held in memory. This is 2 Gbit.
pub(crate) const LARGEST_CHIP: u64 = 256 << 20;

/// A medium that is only read.
pub(crate) struct Source {
    pub(crate) file: FileMedium,
    /// Where the store lies, if the file is a dump.
    pub(crate) layout: Option<FlashLayout>,
    dump: Option<Flash<FlashImage<Vec<u8>>>>,
}

impl Source {
    pub(crate) fn open(opener: Opener, path: &Path) -> Result<Self, Failure> {
        let file = opener.open(path, |path, config| {
            FileMedium::open(path, config.read_only(true))
        })?;
        let found = find_dump(&file).about(path)?;
        let layout = found.as_ref().map(|(_, layout)| layout.clone());
        let dump = found.map(|(bytes, layout)| {
            Flash::open_with(FlashImage(bytes), layout).map_err(|error| match error {
                FlashError::OutOfBounds => io::Error::other("the dump ends before its store does"),
                error => io::Error::other(error),
            })
        });
        let dump = dump.transpose().about(path)?;
        Ok(Self { file, layout, dump })
    }

    pub(crate) fn store(&self, path: &Path) -> Result<Store<&Self>, Failure> {
        Store::open(self, Config::new()).about(path)
    }
}

/// The bytes of `file` and the place of their store, if it is a dump.
pub(crate) fn find_dump(file: &FileMedium) -> io::Result<Option<(Vec<u8>, FlashLayout)>> {
    let mut magic = [0; 4];
    if !(magic.len() as u64..=LARGEST_CHIP).contains(&file.size()) {
        return Ok(None);
    }
    file.read_at(0, &mut magic)?;
    if magic == *b"PBA\0" {
        return Ok(None);
    }
    let mut bytes = vec![0; file.size() as usize];
    file.read_at(0, &mut bytes)?;
    let layout = FlashLayout::find(&bytes);
    // A store that has lost its header may have an image among its records.
    let layout = layout.filter(|it| it.range.len() == bytes.len() || !has_records(&bytes));
    Ok(layout.map(|layout| (bytes, layout)))
}

fn has_records(bytes: &[u8]) -> bool {
    let salvaged = Store::create(Vec::new(), Config::new())
        .and_then(|mut copy| palloc::salvage(bytes, &mut copy, |_| {}));
    !matches!(salvaged, Err(Error::NotAStore))
}

impl Medium for &Source {
    type Error = io::Error;

    fn size(&self) -> u64 {
        self.dump.as_ref().map_or(self.file.size(), Flash::size)
    }

    fn read_at(&self, at: u64, buffer: &mut [u8]) -> io::Result<()> {
        match &self.dump {
            Some(dump) => dump.read_at(at, buffer).map_err(io::Error::other),
            None => self.file.read_at(at, buffer),
        }
    }

    fn write_at(&mut self, _: u64, _: &[u8]) -> io::Result<()> {
        Err(io::ErrorKind::PermissionDenied.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn will_read(&self, at: u64, len: u64) {
        if self.dump.is_none() {
            self.file.will_read(at, len);
        }
    }

    fn atomic_unit(&self) -> u64 {
        self.file.atomic_unit()
    }

    fn is_read_only(&self) -> bool {
        true
    }
}
