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
#[cfg_attr(miri, ignore = "bitvec breaks the rules of Stacked Borrows")]
fn a_default_pool_shows_its_bits_in_one_stretch() {
    let mut pool = slot::KeyedSlot::new();
    let keys: Vec<_> = (0..200).map(|_| pool.insert([0_u8; 300])).collect();
    pool.remove(keys[70]);
    let [(0, bits)] = pool.occupancy().collect::<Vec<_>>()[..] else {
        panic!("there is not one stretch from 0");
    };
    assert_eq!((bits.count_ones(), bits.first_zero()), (199, Some(70)));
}

#[cfg(feature = "bitvec")]
#[test]
#[cfg_attr(miri, ignore = "bitvec breaks the rules of Stacked Borrows")]
fn the_bit_view_has_a_bit_set_for_each_value() {
    fn check<const N: usize>() {
        let mut pool = counting::<N>(300);
        pool.retain(|index, _| index % 7 == 0);
        pool.insert_at(2000, 0);
        pool.insert_at(1 << 20, 0);
        let stretches = pool.occupancy();
        let set = stretches.flat_map(|(first, bits)| bits.iter_ones().map(move |bit| first + bit));
        assert!(set.eq(pool.keys()));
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
