//! The page map as a code for each page: as a picture, or as bits.

use core::fmt::{self, Write};
use core::iter::from_fn;

#[cfg(feature = "bitvec")]
use bitvec::{order::Lsb0, slice::BitSlice, view::BitView};

use crate::arena::Row;
use crate::report::Survey;

const UNUSED: u8 = 0b00;
const BEGIN: u8 = 0b01;
const CONTINUE: u8 = 0b10;
const END: u8 = 0b11;

/// A printable picture of the page map. Made by [`Pager::page_map`](crate::Pager::page_map).
///
/// Each line has an address and up to 64 pages of one bank, a character for each:
///
/// | Character | Code | Page |
/// |---|---|---|
/// | `.` | `00` | unused |
/// | `[` | `01` | the beginning of a block |
/// | `=` | `10` | its continuation |
/// | `]` | `11` | its end, or a block of one page |
#[derive(Clone, Copy)]
pub struct PageMap<'h>(pub(crate) &'h dyn Survey);

impl<'h> PageMap<'h> {
    /// The lines of the picture, as bits.
    ///
    /// ```
    /// # use core::{alloc::Layout, mem::MaybeUninit};
    /// let mut buffer = [MaybeUninit::uninit(); 4096];
    /// let mut heap = pager::Pager::<16>::fixed(&mut buffer)?;
    /// heap.alloc(Layout::new::<[u8; 48]>())?;
    /// let row = heap.page_map().rows().next().unwrap();
    /// assert_eq!(row.bits().chunks(2).filter(|code| code.any()).count(), 3);
    /// # Ok::<(), pager::Error>(())
    /// ```
    #[cfg(feature = "bitvec")]
    pub fn rows(self) -> impl Iterator<Item = MapRow> + 'h {
        self.decode()
    }

    /// The map has only the ends of a block, so each row needs the one before it.
    fn decode(self) -> impl Iterator<Item = MapRow> + 'h {
        let (mut from, mut last_start) = (0, 0);
        from_fn(move || {
            let row = self.0.read(|arena| arena.row_from(from, last_start))?;
            from = row.addresses.end;
            let (mut codes, mut inside) = ([0; _], row.starts_inside);
            for page in 0..row.pages {
                let before = row.edge(page);
                if before.starts() {
                    last_start = row.address_of(page);
                }
                inside = before.starts() || (inside && !before.ends());
                let code = match (row.edge(page + 1).ends(), before.starts(), inside) {
                    (true, ..) => END,
                    (_, true, _) => BEGIN,
                    (_, _, true) => CONTINUE,
                    _ => UNUSED,
                };
                codes[page / 4] |= code << (page % 4 * 2);
            }
            Some(MapRow {
                address: row.addresses.start,
                pages: row.pages,
                codes,
            })
        })
    }
}

impl fmt::Display for PageMap<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for row in self.decode() {
            write!(f, "{:#010x} ", row.address)?;
            for page in 0..row.pages {
                f.write_char(match row.codes[page / 4] >> (page % 4 * 2) & 0b11 {
                    UNUSED => '.',
                    BEGIN => '[',
                    CONTINUE => '=',
                    _ => ']',
                })?;
            }
            f.write_char('\n')?;
        }
        Ok(())
    }
}

impl fmt::Debug for PageMap<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The codes of up to 64 consecutive pages of one bank, read under one hold of the lock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(not(feature = "bitvec"), allow(unreachable_pub))]
pub struct MapRow {
    address: usize,
    pages: usize,
    codes: [u8; Row::PAGES / 4],
}

#[cfg(feature = "bitvec")]
impl MapRow {
    /// The address of the first page.
    pub fn address(&self) -> usize {
        self.address
    }

    /// Two bits for each page: its [code](PageMap), low bit first.
    pub fn bits(&self) -> &BitSlice<u8, Lsb0> {
        &self.codes.view_bits()[..2 * self.pages]
    }
}
