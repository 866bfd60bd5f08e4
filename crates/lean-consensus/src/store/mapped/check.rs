//! A chunk's check: a sum, with one term for each word and one for the chunk's place and stamp.
//!
//! Being a sum, it lets a writer copy a node with one child changed without summing it again.
//! Damage that the writer did not look at is then carried into the copy, where it still shows.

pub(super) const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// Its powers from the third on.
const WEIGHTS: [u64; 16] = {
    let (mut weights, mut index) = ([0; 16], 0);
    while index < weights.len() {
        weights[index] = GOLDEN.wrapping_pow(index as u32 + 3);
        index += 1;
    }
    weights
};

/// Both halves of the product, so that a word's top bits change as much as its lowest.
#[inline(always)]
pub(super) fn term(index: usize, word: u64) -> u64 {
    let product = u128::from(word) * u128::from(WEIGHTS[index % WEIGHTS.len()]);
    (product as u64).wrapping_add((product >> 64) as u64)
}

/// It is linear, so a move's term is that of the differences.
#[inline(always)]
pub(super) fn place_term(place: u64, stamp: u64) -> u64 {
    place.wrapping_add(stamp.wrapping_mul(GOLDEN)).wrapping_mul(GOLDEN)
}

/// What a parent knows its child by. With it, a reader who looks at a node's first word and at
/// one child knows both to be right, and need not sum the rest.
#[inline(always)]
pub(super) fn tag(check: u64, first_word: u64) -> u16 {
    ((check ^ first_word).wrapping_mul(GOLDEN) >> 48) as u16
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::term;

    #[test]
    fn no_two_flipped_bits_cancel() {
        for word in [0u64, u64::MAX, 0x0123_4567_89ab_cdef] {
            let change = |(index, bit): (usize, u32)| {
                term(index, word ^ 1u64 << bit).wrapping_sub(term(index, word))
            };
            let flips = (0..13).flat_map(|index| (0..64).map(move |bit| (index, bit)));
            let changes: HashSet<u64> = flips.map(change).collect();
            assert_eq!(changes.len(), 13 * 64);
            let cancels = |&change: &u64| changes.contains(&change.wrapping_neg());
            assert!(!changes.contains(&0) && !changes.iter().any(cancels));
        }
    }
}
