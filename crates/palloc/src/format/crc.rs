//! CRC-32 as in zlib. Hosts use `crc32fast`; firmware gets a table of 64 bytes in place of its 16 KiB.

/// The checksum of the bytes seen so far.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Crc(u32);

impl Crc {
    #[inline]
    pub(crate) fn of(bytes: &[u8]) -> u32 {
        update(0, bytes)
    }

    pub(crate) fn update(&mut self, bytes: &[u8]) {
        self.0 = update(self.0, bytes);
    }

    pub(crate) fn get(self) -> u32 {
        self.0
    }
}

#[cfg(feature = "std")]
#[inline]
fn update(crc: u32, bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(crc);
    hasher.update(bytes);
    hasher.finalize()
}

#[cfg(not(feature = "std"))]
use update_by_table as update;

#[cfg(any(not(feature = "std"), test))]
#[inline(never)]
fn update_by_table(crc: u32, bytes: &[u8]) -> u32 {
    static TABLE: [u32; 16] = {
        let mut table = [0; 16];
        let mut nibble = 0;
        while nibble < 16 {
            let (mut value, mut bit) = (nibble as u32, 0);
            while bit < 4 {
                value = (value >> 1) ^ ((value & 1) * 0xedb8_8320);
                bit += 1;
            }
            table[nibble] = value;
            nibble += 1;
        }
        table
    };
    let shift = |crc: u32| (crc >> 4) ^ TABLE[(crc & 0xf) as usize];
    !(bytes.iter()).fold(!crc, |crc, &byte| shift(shift(crc ^ u32::from(byte))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_implementations_give_the_standard_checksum() {
        assert_eq!(Crc::of(b"123456789"), 0xcbf4_3926);
        let bytes: [u8; 999] = core::array::from_fn(|i| (i * i / 7) as u8);
        let (head, tail) = bytes.split_at(301);
        let in_parts = update_by_table(update_by_table(0, head), tail);
        assert_eq!(in_parts, Crc::of(&bytes));
    }
}
