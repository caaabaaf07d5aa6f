//! The screening table of `docs/answers.md`, row by row: the first that fits decides.

use enumd_config::tables::Dialect;

use super::query::{CLASS_IN, HEADER_BYTES, Query, TYPE_NS, TYPE_SOA};
use super::reply::{Fixed, Rcode};
use super::{Availability, Plan};

const OPCODE: u16 = 0x7800;
const TRUNCATED: u16 = 0x0200;
const RESERVED: u16 = 0x0040;
const RCODE: u16 = 0x000f;
const EAGLE_MAX_UDP_BYTES: usize = 512;

#[derive(Clone, Copy, Debug)]
pub(super) enum Verdict {
    Ignore,
    Reply(Rcode, Fixed),
    /// A good question about a number.
    Number,
}

#[inline]
pub(super) fn screen(
    plan: &Plan,
    service: Availability,
    packet: &[u8],
    query: &mut Query,
) -> Verdict {
    let eagle = plan.options.dialect == Dialect::Eagle;
    let bare = |code| Verdict::Reply(code, Fixed::Empty);
    let by_dialect = |in_eagle, in_standard| bare(if eagle { in_eagle } else { in_standard });
    let negative = |code| Verdict::Reply(code, if eagle { Fixed::Empty } else { Fixed::Negative });

    if query.is_response() {
        // Our own FORMERR is never answered, so two servers cannot loop.
        return if eagle && query.flags & RCODE == 0 {
            bare(Rcode::FORMERR)
        } else {
            Verdict::Ignore
        };
    }
    if query.flags & OPCODE != 0 {
        return bare(Rcode::NOTIMP);
    }
    if eagle
        && (query.flags & (TRUNCATED | RESERVED) != 0
            || query.by_udp && packet.len() > EAGLE_MAX_UDP_BYTES)
    {
        return bare(Rcode::NOTIMP);
    }
    if query.flags & RCODE != 0 {
        return bare(Rcode::FORMERR);
    }
    if query.questions != 1 {
        return by_dialect(Rcode::NOTIMP, Rcode::FORMERR);
    }
    let Some(question) = query.question.filter(|_| query.whole && query.answers == 0) else {
        return bare(Rcode::FORMERR);
    };
    if query.edns.is_some_and(|edns| edns.version > 0) {
        return bare(Rcode::BADVERS);
    }
    match service {
        Availability::Normal => {}
        Availability::Out => return bare(Rcode::SERVFAIL),
        Availability::Closing => return bare(Rcode::REFUSED),
    }
    if question.class != CLASS_IN {
        return by_dialect(Rcode::NOTIMP, Rcode::REFUSED);
    }
    if eagle && query.record_type().is_none() {
        return bare(Rcode::NOTIMP);
    }
    let Some(labels) = plan.before_suffix(&packet[HEADER_BYTES..question.name_end]) else {
        return by_dialect(Rcode::NXDOMAIN, Rcode::REFUSED);
    };
    query.suffix_at = HEADER_BYTES + labels.len();
    if labels.is_empty() && !eagle {
        return match question.kind {
            TYPE_SOA => Verdict::Reply(Rcode::NOERROR, Fixed::ApexSoa),
            TYPE_NS => Verdict::Reply(Rcode::NOERROR, Fixed::ApexNs),
            _ => negative(Rcode::NOERROR),
        };
    }
    if !query.read_number(labels) {
        return negative(Rcode::NXDOMAIN);
    }
    if query.record_type().is_none() { negative(Rcode::NOERROR) } else { Verdict::Number }
}
