//! The screening table of `docs/answers.md`, row by row: the first that fits decides.

use enumd_config::tables::{Dialect, RecordType};
use enumd_net::dns::{CLASS_IN, HEADER_BYTES, META_TYPES, TYPE_ANY, TYPE_NS, TYPE_SOA, flag};

use super::read::Query;
use super::write::{Fixed, Rcode};
use super::{Availability, View};

const EAGLE_MAX_UDP_BYTES: usize = 512;

#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Verdict {
    /// From a source that the ACL does not hold.
    #[default]
    AclDenied,
    OverRate,
    /// Over the card's rate, and the client is to be told. That never goes in reply to a reply.
    CongestionNotice,
    Ignore,
    Reply(Rcode, Fixed),
    /// A good question about a number.
    Number(RecordType),
}

#[inline]
pub(super) fn screen(
    view: &View,
    availability: Availability,
    packet: &[u8],
    query: &mut Query,
) -> Verdict {
    let (eagle, header) = (view.plan.options.dialect == Dialect::Eagle, query.header);
    let bare = |code| Verdict::Reply(code, Fixed::Empty);
    let by_dialect = |in_eagle, in_standard| bare(if eagle { in_eagle } else { in_standard });
    let negative = |code| Verdict::Reply(code, if eagle { Fixed::Empty } else { Fixed::Negative });

    if query.is_response() {
        // Our own FORMERR is never answered, so two servers cannot loop.
        let answered = eagle && !header.has(flag::RCODE);
        return if answered { bare(Rcode::FORMERR) } else { Verdict::Ignore };
    }
    if header.has(flag::OPCODE) {
        return bare(Rcode::NOTIMP);
    }
    if eagle
        && (header.has(flag::TRUNCATED | flag::RESERVED)
            || query.by_udp && packet.len() > EAGLE_MAX_UDP_BYTES)
    {
        return bare(Rcode::NOTIMP);
    }
    if header.has(flag::RCODE) {
        return bare(Rcode::FORMERR);
    }
    if header.questions != 1 {
        return by_dialect(Rcode::NOTIMP, Rcode::FORMERR);
    }
    // EAGLE ignores NSCOUNT and ARCOUNT, and so whatever follows the question.
    let is_sound = (query.whole || eagle) && header.answers == 0;
    let Some(question) = query.question.filter(|_| is_sound) else {
        return bare(Rcode::FORMERR);
    };
    if query.edns.is_some_and(|edns| edns.version > 0) {
        return bare(Rcode::BADVERS);
    }
    match availability {
        Availability::Normal => {}
        Availability::Out => return bare(Rcode::SERVFAIL),
        Availability::Closing => return bare(Rcode::REFUSED),
    }
    if question.class != CLASS_IN {
        return by_dialect(Rcode::NOTIMP, Rcode::REFUSED);
    }
    if eagle && query.record_type().is_none() || META_TYPES.contains(&question.kind) {
        return bare(Rcode::NOTIMP);
    }
    let (suffixes, name) = (&view.records.suffixes, question.name(packet));
    let Some((suffix, labels)) = suffixes.find(name) else {
        return by_dialect(Rcode::NXDOMAIN, Rcode::REFUSED);
    };
    query.suffix_at = HEADER_BYTES + labels.len();
    if labels.is_empty() && !eagle {
        match question.kind {
            TYPE_SOA | TYPE_ANY => return Verdict::Reply(Rcode::NOERROR, Fixed::ApexSoa),
            TYPE_NS => return Verdict::Reply(Rcode::NOERROR, Fixed::ApexNs),
            _ => {}
        }
    }
    let is_on_the_tree = query.read_number(labels, suffix);
    if !is_on_the_tree || query.digits().is_empty() {
        // A resolver takes NXDOMAIN to cover all the names beneath (RFC 8020).
        let exists = !eagle && (is_on_the_tree || suffixes.any_beneath(name));
        return negative(if exists { Rcode::NOERROR } else { Rcode::NXDOMAIN });
    }
    // And it takes NODATA for ANY to cover every type.
    let queried = query.record_type().or((question.kind == TYPE_ANY).then_some(RecordType::Naptr));
    queried.map_or(negative(Rcode::NOERROR), Verdict::Number)
}
