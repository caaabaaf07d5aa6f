//! Synthetic ported numbers. Each is computed from its serial (its index), so the generator stores
//! none.

use std::io::{self, BufWriter, Write};
use std::ops::Range;

/// The numbers have 11 digits. The first 400 million lie between +1 200 and +1 279, and each
/// further 400 million lie [`SPAN`] higher.
const FIRST: u64 = 12_000_000_000;
const SPAN: u64 = 800_000_000;
/// Coprime to the span, so no two serials share a number.
const STRIDE: u64 = 617_673_397;

const FIRST_ROUTING_NUMBER: u64 = 19_990_000_000;
const NETWORKS: u64 = 200;

/// The numbers with serials below `count` are ported, and the others are not.
#[derive(Clone, Copy, Debug)]
pub struct Dataset {
    pub count: u64,
    /// Two editions hold the same numbers, but give each a different routing number.
    pub edition: u8,
}

impl Dataset {
    /// The most numbers that one span gets.
    pub const MAX_COUNT: u64 = SPAN / 2;

    pub fn new(count: u64) -> Self {
        Self { count, edition: 0 }
    }

    pub fn number(serial: u64) -> u64 {
        FIRST + serial / Self::MAX_COUNT * SPAN + serial * STRIDE % SPAN
    }

    /// `None` for a number that is not ported.
    pub fn routing_number(self, serial: u64) -> Option<u64> {
        // A multiplicative hash spreads the serials over the networks.
        let network = (serial.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) % NETWORKS;
        (serial < self.count).then(|| self.routing_numbers().start + network)
    }

    pub fn routing_numbers(self) -> Range<u64> {
        let first = FIRST_ROUTING_NUMBER + u64::from(self.edition) * NETWORKS;
        first..first + NETWORKS
    }

    /// Each number with its routing number, in no order.
    pub fn ports(self) -> impl Iterator<Item = (u64, u64)> {
        (0..).map_while(move |serial| Some((Self::number(serial), self.routing_number(serial)?)))
    }

    /// Writes a feed for `enumd numbers import`.
    pub fn write_feed(self, out: impl Write) -> io::Result<()> {
        let mut out = BufWriter::with_capacity(1 << 16, out);
        writeln!(out, "number,rn")?;
        self.ports().try_for_each(|(number, rn)| writeln!(out, "{number},{rn}"))?;
        out.flush()
    }
}
