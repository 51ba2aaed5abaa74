//! What a pool tells about itself.

use crate::support::counting;

#[test]
fn statistics_read_as_one_line() {
    let stats = counting::<100>(30).stats();
    let expected = format!("30 of 100 entries used, in {} bytes", stats.bytes);
    assert_eq!(stats.to_string(), expected);
}

#[cfg(feature = "bitvec")]
#[test]
fn the_bit_view_shows_each_allocated_entry() {
    fn check<const N: usize>() {
        let mut pool = counting::<N>(300);
        pool.retain(|index, _| index % 7 == 0);
        pool.insert_at(2000, 0);
        let mut entries = 0;
        for (first, bits) in pool.occupancy() {
            assert!(
                (first..)
                    .zip(bits)
                    .all(|(at, bit)| pool.contains(at) == *bit)
            );
            entries += bits.len();
        }
        assert_eq!(entries, pool.capacity());
    }
    crate::support::for_each_leaf_len!(check());
}

#[cfg(feature = "defmt")]
mod with_defmt {
    use slot::{Damage, DamageKind, Error, InsertError, Stats};
    use static_assertions::assert_impl_all;

    struct Opaque;

    assert_impl_all!((Error, Damage, DamageKind, Stats): defmt::Format);
    assert_impl_all!(InsertError<Opaque>: defmt::Format);
}
