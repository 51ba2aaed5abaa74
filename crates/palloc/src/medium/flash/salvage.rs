//! Reading a dump that opening refuses as damaged.
//!
//! The checks of a header and of a patch's head are long enough to say which one byte is wrong.
//! Past worse damage the log is searched for the next head, whose check ties it to its position.

use alloc::vec;
use alloc::vec::Vec;
use core::array::from_fn;

use super::change::Change;
use super::chip::Chip;
use super::drivers::FlashImage;
use super::format::{ERASED, Head, Header};
use super::layout::FlashLayout;
use super::log::Log;

/// How many headers, and how many heads, are worth a try at mending. It keeps the time linear.
const PATIENCE: usize = 256;

impl<B: AsRef<[u8]>> FlashImage<B> {
    /// The bytes of the medium in a damaged dump, as far as they can be told, for
    /// [`salvage`](crate::salvage) to take the records from. The dump may be a whole chip.
    ///
    /// One wrong byte in a header or in the head of a log's entry is mended. `lost` gets the address
    /// of each place with worse damage. The changes there are left out, so values may then be older
    /// ones. This gives `None` if the dump has no header, or ends before its range does.
    pub fn salvage(&self, mut lost: impl FnMut(u32)) -> Option<Vec<u8>> {
        let mut dump = self.0.as_ref().to_vec();
        mend_headers(&mut dump);
        let layout = FlashLayout::find(&dump)?;
        let image = FlashImage(dump);
        let ring = Chip::ring_for(&image, &layout).ok()?;
        let mut log = Log::new(image, ring);
        let is_whole = log.enter_newest().is_ok();
        if !is_whole {
            log.find_newest().ok()?;
            log.enter();
        }
        if log.check_no_successor().is_err() {
            lost(log.chip.last_read);
        }
        let mut bytes = vec![0; log.chip.ring.size as usize];
        log.read(&Change::NONE, 0, &mut bytes).ok()?;
        if !is_whole {
            log.apply_what_is_left(&mut bytes, &mut lost);
        }
        Some(bytes)
    }
}

impl Log<FlashImage<Vec<u8>>> {
    /// Applies to `bytes` every patch of a committed frame that can still be found.
    fn apply_what_is_left(&mut self, bytes: &mut [u8], lost: &mut dyn FnMut(u32)) {
        let (mut position, mut patience) = (self.body(self.end), PATIENCE);
        let mut starts_frame = true;
        while !starts_frame || self.has_frame_at(position - self.body(0)) {
            let mut patch = self.patch(position);
            // A discard has two heads.
            for head in [position, position + Head::LEN] {
                if patch.is_err() && patience > 0 && self.head(head).is_err() {
                    patience -= 1;
                    self.mend_head(head);
                    patch = self.patch(position);
                }
            }
            if let Ok((extent, head)) = patch {
                let target = bytes.get_mut(extent.start as usize..extent.end as usize);
                let target = target.unwrap_or_default();
                match extent.position() {
                    Some(data) => _ = self.read_stream(data, target),
                    None => target.fill(ERASED),
                }
                (position, starts_frame) = (self.after(head), head.last);
                continue;
            }
            lost(self.chip.ring.locate(self.header.first, position).0);
            // An empty head may be the second of a discard, and must not pass for the first.
            let mut later = position + 1..self.limit();
            match later.find(|&it| self.head(it).is_ok_and(|head| head.len > 0)) {
                Some(found) => (position, starts_frame) = (found, false),
                None => return,
            }
        }
    }

    fn mend_head(&mut self, position: u32) {
        let (ring, first) = (&self.chip.ring, self.header.first);
        let places: [_; 8] = from_fn(|it| ring.locate(first, position + it as u32).0 as usize);
        let dump = &mut self.chip.driver.0;
        let mut bytes = places.map(|place| dump[place]);
        mend(&mut bytes, |bytes| Head::parse(*bytes, position).is_some());
        (places.into_iter().zip(bytes)).for_each(|(place, byte)| dump[place] = byte);
    }
}

fn mend_headers(dump: &mut [u8]) {
    let is_header = |bytes: &[u8; Header::LEN]| Header::parse(bytes).is_some();
    let mut patience = PATIENCE;
    for at in 0..dump.len() {
        if let Some(bytes) = dump[at..].first_chunk_mut()
            && (bytes.iter().zip(Header::MAGIC).filter(|(a, b)| *a != b)).count() <= 1
            && patience > 0
            && !is_header(bytes)
        {
            patience -= 1;
            mend(bytes, is_header);
        }
    }
}

/// Changes one of `bytes` so that they are valid, if any such change does that.
fn mend<const N: usize>(bytes: &mut [u8; N], is_valid: impl Fn(&[u8; N]) -> bool) {
    let mut changes = (1..=u8::MAX).flat_map(|bits| (0..N).map(move |index| (index, bits)));
    let mended = changes.find_map(|(index, bits)| {
        let mut changed = *bytes;
        changed[index] ^= bits;
        is_valid(&changed).then_some(changed)
    });
    *bytes = mended.unwrap_or(*bytes);
}
