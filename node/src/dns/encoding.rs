//! Encodes names and record data with hickory-proto, for use in any reply.

use enumd_config::Domain;
use hickory_proto::rr::Name;
use hickory_proto::serialize::binary::{BinEncodable, BinEncoder, NameEncoding};

/// Names are not compressed, since a pointer would depend on the reply.
pub(super) fn encode(value: &impl BinEncodable) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut encoder = BinEncoder::new(&mut bytes);
    encoder.set_name_encoding(NameEncoding::Uncompressed);
    value.emit(&mut encoder).expect("the tables' limits are within those of DNS");
    bytes
}

pub(super) fn to_name(domain: &Domain) -> Name {
    Name::from_labels(domain.as_str().split('.').map(str::as_bytes))
        .expect("a domain is a valid name")
}
