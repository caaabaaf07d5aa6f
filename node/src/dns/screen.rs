//! The screening table of `docs/answers.md`, row by row: the first that fits decides. The query layer
//! applies the rows for the ACL, the rate and the card's state.

use enumd_config::tables::Dialect;
use enumd_net::dns::{CLASS_IN, HEADER_BYTES, META_TYPES, TYPE_ANY, TYPE_NS, TYPE_SOA, flag};

use super::read::DnsQuery;
use super::suffixes::Suffixes;
use crate::query::Reason;
use crate::query::Screening::{self, Ignore, Lookup, Reply};

const EAGLE_MAX_UDP_BYTES: usize = 512;

/// Also finds the query's suffix and number, and stores them in `query`.
#[inline]
pub(super) fn screen(
    dialect: Dialect,
    suffixes: &Suffixes,
    packet: &[u8],
    query: &mut DnsQuery,
) -> Screening {
    let is_eagle = dialect == Dialect::Eagle;
    let header = query.header;

    if query.is_response() {
        // A response with an error code, such as our own FORMERR, is never answered, so two servers cannot loop.
        return if is_eagle && !header.has(flag::RCODE) {
            Reply(Reason::Malformed)
        } else {
            Ignore
        };
    }
    if header.has(flag::OPCODE) {
        return Reply(Reason::Unsupported);
    }
    if is_eagle
        && (header.has(flag::TRUNCATED | flag::RESERVED)
            || query.by_udp && packet.len() > EAGLE_MAX_UDP_BYTES)
    {
        return Reply(Reason::Unsupported);
    }
    if header.has(flag::RCODE) {
        return Reply(Reason::Malformed);
    }
    if header.questions != 1 {
        return Reply(if is_eagle { Reason::Unsupported } else { Reason::Malformed });
    }
    // EAGLE ignores NSCOUNT and ARCOUNT, and so whatever follows the question.
    let is_well_formed = (query.is_complete || is_eagle) && header.answers == 0;
    let Some(question) = query.question.filter(|_| is_well_formed) else {
        return Reply(Reason::Malformed);
    };
    if query.edns.is_some_and(|edns| edns.version > 0) {
        return Reply(Reason::UnsupportedVersion);
    }
    if question.class != CLASS_IN {
        return Reply(if is_eagle { Reason::UnservedType } else { Reason::UnservedDomain });
    }
    if is_eagle && query.record_type().is_none() || META_TYPES.contains(&question.kind) {
        return Reply(Reason::UnservedType);
    }
    let name = question.name(packet);
    let Some((suffix, labels)) = suffixes.find(name) else {
        return Reply(Reason::UnservedDomain);
    };
    query.suffix_at = HEADER_BYTES + labels.len();
    if labels.is_empty() && !is_eagle && matches!(question.kind, TYPE_SOA | TYPE_ANY | TYPE_NS) {
        return Reply(Reason::AboutServer);
    }
    let has_number_labels = query.read_number(labels, suffix);
    if !has_number_labels || query.digits().is_empty() {
        // A resolver applies NXDOMAIN to all the names beneath (RFC 8020), so a name that has some must exist.
        let exists = !is_eagle && (has_number_labels || suffixes.any_beneath(name));
        return Reply(if exists { Reason::NoData } else { Reason::NotANumber });
    }
    // A resolver applies NODATA for ANY to every type, so ANY is answered as NAPTR.
    if query.record_type().is_some() || question.kind == TYPE_ANY {
        Lookup
    } else {
        Reply(Reason::NoData)
    }
}
