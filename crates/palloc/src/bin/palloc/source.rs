//! What the reading commands read: a store's file, or the dump of a flash chip that holds one.

use std::io;
use std::path::Path;

use palloc::medium::{FileMedium, Flash, FlashError, FlashImage, FlashLayout};
use palloc::{Config, Error, Medium, Store};

use crate::failure::{ADVICE, About, Failure};
use crate::opener::Opener;
use crate::warn;

/// Dumps and images are held in memory. This is 2 Gbit.
pub(crate) const LARGEST_CHIP: u64 = 256 << 20;

const INTEL_HEX: &str = "this is an Intel HEX file, and a dump must be binary; convert it with \
    `objcopy -I ihex -O binary --gap-fill 0xff DUMP.hex DUMP.bin`";

/// A medium that is only read.
pub(crate) struct Source {
    pub(crate) file: FileMedium,
    dump: Option<Dump>,
}

/// The medium that a dump holds.
pub(crate) struct Dump {
    bytes: Vec<u8>,
    layout: Option<FlashLayout>,
    /// Why firmware would refuse it. Then `bytes` are only good for salvage.
    damage: Option<String>,
    /// The addresses of changes that `bytes` lack.
    lost: Vec<u32>,
}

impl Source {
    pub(crate) fn open(opener: Opener, path: &Path) -> Result<Self, Failure> {
        let file = opener.open(path, |path, config| {
            FileMedium::open(path, config.read_only(true))
        })?;
        let dump = find_dump(&file).about(path)?;
        Ok(Self { file, dump })
    }

    /// Where the store lies, if the file is a dump.
    pub(crate) fn layout(&self) -> Option<&FlashLayout> {
        self.dump.as_ref()?.layout.as_ref()
    }

    pub(crate) fn store(&self, path: &Path) -> Result<Store<&Self>, Failure> {
        if let Some(damage) = self.dump.as_ref().and_then(|dump| dump.damage.as_ref()) {
            return Err(io::Error::other(format!("{damage}; {ADVICE}"))).about(path);
        }
        Store::open(self, Config::new()).about(path)
    }

    /// Tells of the damage to a dump, and returns the number of damaged places.
    pub(crate) fn report_damage(&self, path: &Path) -> u64 {
        let Some(Dump {
            damage: Some(damage),
            lost,
            ..
        }) = &self.dump
        else {
            return 0;
        };
        warn(format_args!("{}: {damage}", path.display()));
        for address in lost {
            warn(format_args!(
                "{}: the changes at {address:#x} are lost, so some values may be older ones",
                path.display()
            ));
        }
        lost.len().max(1) as u64
    }
}

/// What `file` holds, if it is a dump. One that cannot be read at all is an error.
pub(crate) fn find_dump(file: &FileMedium) -> io::Result<Option<Dump>> {
    let mut start = [0; 11];
    if file.size() < start.len() as u64 {
        return Ok(None);
    }
    file.read_at(0, &mut start)?;
    // The shortest record of Intel HEX is a colon and ten digits.
    if start[0] == b':' && start[1..].iter().all(u8::is_ascii_hexdigit) {
        return Err(io::Error::other(INTEL_HEX));
    }
    if start.starts_with(b"PBA\0") || file.size() > LARGEST_CHIP {
        return Ok(None);
    }
    let mut chip = vec![0; file.size() as usize];
    file.read_at(0, &mut chip)?;
    let layout = FlashLayout::find(&chip);
    // A store that has lost its header may have an image among its records.
    let is_whole = (layout.as_ref()).is_some_and(|it| it.range.len() == chip.len());
    if !is_whole && has_records(&chip) {
        return Ok(None);
    }
    read_dump(chip, layout)
}

fn read_dump(chip: Vec<u8>, layout: Option<FlashLayout>) -> io::Result<Option<Dump>> {
    let mut image = FlashImage(chip);
    let opened = layout.clone().map(|layout| {
        let flash = Flash::open_with(&mut image, layout)?;
        let mut bytes = vec![0; flash.size() as usize];
        flash.read_at(0, &mut bytes).map(|()| bytes)
    });
    let mut lost = Vec::new();
    let (bytes, damage) = match opened {
        Some(Ok(bytes)) => (Some(bytes), None),
        Some(Err(FlashError::OutOfBounds)) => {
            return Err(io::Error::other("the dump ends before its store does"));
        }
        Some(Err(error)) => match image.salvage(|address| lost.push(address)) {
            None => return Err(io::Error::other(error)),
            bytes => (bytes, Some(error.to_string())),
        },
        None => (
            image.salvage(|address| lost.push(address)),
            Some("the flash log's header is damaged".into()),
        ),
    };
    Ok(bytes.map(|bytes| Dump {
        bytes,
        layout,
        damage,
        lost,
    }))
}

fn has_records(bytes: &[u8]) -> bool {
    let salvaged = Store::create(Vec::new(), Config::new())
        .and_then(|mut copy| palloc::salvage(bytes, &mut copy, |_| {}));
    !matches!(salvaged, Err(Error::NotAStore))
}

impl Medium for &Source {
    type Error = io::Error;

    fn size(&self) -> u64 {
        (self.dump.as_ref()).map_or(self.file.size(), |dump| dump.bytes.size())
    }

    fn read_at(&self, at: u64, buffer: &mut [u8]) -> io::Result<()> {
        match &self.dump {
            Some(dump) => dump.bytes.read_at(at, buffer).map_err(io::Error::other),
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
