//! Words that show when they are damaged: 52 bits of payload above 12 bits of check.
//!
//! The check is the payload folded onto itself, so any damage within 12 adjacent bits is
//! caught, and neither all zeros nor all ones is a sealed word. Sealed words order as their
//! payloads do.

const CHECK_BITS: u32 = 12;
const CHECK_MASK: u64 = (1 << CHECK_BITS) - 1;

#[inline]
pub(crate) const fn seal(payload: u64) -> u64 {
    let folded = payload ^ payload >> 24 ^ payload >> 48;
    payload << CHECK_BITS | (folded ^ folded >> 12 ^ 0xa5c) & CHECK_MASK
}

#[inline]
pub(crate) const fn unseal(word: u64) -> Option<u64> {
    let payload = word >> CHECK_BITS;
    if seal(payload) == word { Some(payload) } else { None }
}

#[cfg(test)]
mod tests {
    use super::{seal, unseal};

    #[test]
    fn damage_to_any_one_byte_breaks_the_seal() {
        for payload in [0, 1, 4095, 0x000a_bcde_f012_3456, (1 << 52) - 1] {
            assert_eq!(unseal(seal(payload)), Some(payload));
            for (byte, flips) in (0..8).flat_map(|byte| (1..=255).map(move |flips| (byte, flips))) {
                assert_eq!(unseal(seal(payload) ^ flips << (8 * byte)), None);
            }
        }
        assert_eq!((unseal(0), unseal(u64::MAX)), (None, None));
    }
}
