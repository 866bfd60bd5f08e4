//! Words that show when they are damaged.
//!
//! A sealed word is its payload plus one, times a prime. Damage to any one byte changes the word
//! by a number that the prime does not divide, and neither all zeros nor all ones is sealed.
//! Sealed words order as their payloads do.

const PRIME: u64 = 4093;
/// Multiplying by this divides a multiple of `PRIME` exactly, and sends every other word above
/// all quotients.
const INVERSE: u64 = 0x6de4_9add_0971_c555;
const _: () = assert!(PRIME.wrapping_mul(INVERSE) == 1);

/// Every payload is below this.
pub(crate) const SEAL_LIMIT: u64 = 1 << 52;

#[inline(always)]
pub(crate) const fn seal(payload: u64) -> u64 {
    (payload + 1) * PRIME
}

/// The payload, if the word is sealed and that is below `limit`, which is at most [`SEAL_LIMIT`].
#[inline(always)]
pub(crate) const fn unseal(word: u64, limit: u64) -> Option<u64> {
    let payload = word.wrapping_mul(INVERSE).wrapping_sub(1);
    if payload < limit { Some(payload) } else { None }
}

#[cfg(test)]
mod tests {
    use super::{SEAL_LIMIT, seal, unseal};

    #[test]
    fn damage_to_any_one_byte_breaks_the_seal() {
        let unseal = |word| unseal(word, SEAL_LIMIT);
        for payload in [0, 1, 4095, 0x000a_bcde_f012_3456, SEAL_LIMIT - 1] {
            assert_eq!(unseal(seal(payload)), Some(payload));
            for (byte, flips) in (0..8).flat_map(|byte| (1..=255).map(move |flips| (byte, flips))) {
                assert_eq!(unseal(seal(payload) ^ flips << (8 * byte)), None);
            }
        }
        assert_eq!((unseal(0), unseal(u64::MAX)), (None, None));
    }
}
