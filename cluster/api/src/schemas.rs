//! The formats of the API's strings, for its OpenAPI description. These types have no values: a
//! field names one with `value_type`. A schema for input must accept everything that the routes
//! accept.

use utoipa::openapi::schema::{KnownFormat, Object, ObjectBuilder, SchemaFormat, SchemaType, Type};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

macro_rules! schemas {
    ($($(#[doc = $doc:literal])+ $name:ident = $form:expr;)*) => {$(
        $(#[doc = $doc])+
        pub enum $name {}

        impl PartialSchema for $name {
            fn schema() -> RefOr<Schema> {
                let described: Object = $form.description(Some(concat!($($doc),+).trim())).build();
                described.into()
            }
        }

        impl ToSchema for $name {}
    )*};
}

fn string() -> ObjectBuilder {
    ObjectBuilder::new().schema_type(Type::String)
}

fn matching(pattern: &str, example: &str) -> ObjectBuilder {
    string().pattern(Some(format!("^{pattern}$"))).examples([example])
}

fn one_of(words: &[&str]) -> ObjectBuilder {
    string().enum_values(Some(words.iter().copied()))
}

fn time() -> ObjectBuilder {
    matching("\\s*[+0-9][\\s\\S]*", "2099-01-05T01:00:00Z")
}

/// Text that may be pasted from anywhere, with any kind of spaces, hyphens and digits.
fn pasted(example: &str) -> ObjectBuilder {
    string().min_length(Some(1)).examples([example])
}

const NUMBER: &str = "[1-9][0-9]{4,14}";
const LAYER: &str = "[0-9A-Za-z][0-9A-Za-z_-]{0,31}";
const DIGITS: &str = "[1-9][0-9]{0,14}";

schemas! {
    /// A card's location.
    Loc = matching("[1-9][0-9]{3}", "1101");
    /// A number in international form, without its `+`.
    E164 = matching(NUMBER, "12025550101");
    /// The first digits of numbers.
    PrefixDigits = matching(DIGITS, "1202555");
    /// A number, `START..END` or `PREFIX*`.
    TargetText = matching(&format!("({NUMBER}(\\.\\.{NUMBER})?|{DIGITS}\\*)"), "12025550101");
    /// A number in international form. It may have a `+` and punctuation.
    NumberInput = pasted("+1 202 555 0101");
    /// The first digits of numbers, with or without a `+`, punctuation and a final `*`.
    PrefixInput = pasted("1202555");
    /// A number, `START..END` or `PREFIX*`. Each number may have a `+` and punctuation.
    TargetInput = pasted("12025550101");
    /// The digits that a switch asks for, with or without a `+`, punctuation and a final `*`.
    DialledInput = pasted("12025550101");
    /// A routing number or a signalling point. It may have a `+` and punctuation.
    EntityInput = pasted("12025550190");
    /// A routing number or a signalling point: 1 to 15 hex digits, whose leading zeros count.
    EntityId = matching("\\s*\\+*[0-9A-Fa-f]{1,15}\\s*", "12025550190");
    /// RFC 3339, in UTC.
    Timestamp = string().format(Some(SchemaFormat::KnownFormat(KnownFormat::DateTime)));
    /// RFC 3339, or a local time and a zone's name, such as `2027-01-05 02:00 Europe/Paris`.
    TimeInput = time();
    /// An object may give the time of a deletion, its layer, and the country of its number. Any other body is passed over.
    Deletion = ObjectBuilder::new().schema_type(SchemaType::from_iter([Type::Object, Type::Array, Type::String, Type::Number, Type::Boolean])).property("at", time().schema_type(SchemaType::from_iter([Type::String, Type::Null])))
        .property("layer", matching(LAYER, "main").schema_type(SchemaType::from_iter([Type::String, Type::Null])))
        .property("country", ObjectBuilder::new().schema_type(SchemaType::from_iter([Type::String, Type::Null])));
    /// 64 bits in hex.
    Checksum = matching("\\+?0*[0-9A-Fa-f]{1,16}", "00000000075bcd15");
    /// The id of a load, in hex.
    LoadId = matching("\\+?0*[0-9A-Fa-f]{1,32}", "8f14e45fceea167a5a36dedd4bea2543");
    /// The id of a trace, in hex.
    TraceId = matching("[0-9a-f]{16}", "8f14e45fceea167a");
    /// The name of a feed or of its file: at most 255 bytes.
    FeedName = matching("[^\\x00-\\x1f\\x7f-\\x9f]{1,255}", "default");
    /// A layer's name. Its case is ignored.
    LayerName = matching(LAYER, "main");
    /// A place in a list of rows: a number, `START..END` or `PREFIX*`, after `LAYER/` if the list has several layers.
    RowCursor = matching(&format!("({LAYER}/)?({NUMBER}(\\.\\.{NUMBER})?|{DIGITS}\\*)"), "12025550101");
    /// A user's name. Its case is ignored.
    UserName = matching("[0-9A-Za-z][0-9A-Za-z._-]{0,31}", "noc");
    /// Every role may read. `port` may also change numbers, `backup` may take backups and exports, and `admin` may do all.
    UserRole = one_of(&["read", "port", "backup", "admin"]);
    /// `stranded` is a leader that has lost its majority.
    CardRole = one_of(&["leader", "follower", "candidate", "learner", "stopped", "stranded"]);
    /// Whether a card answers on a connection.
    ConnectionState = one_of(&["OPEN", "CLOSING", "CLOSED"]);
    /// The selections of entities, or those of blocks.
    SelectionTable = one_of(&["ENUMPRID", "ENUMDNBK"]);
    /// The part of a DNS reply that holds a record.
    Section = one_of(&["answer", "authority"]);
    /// The type of a record in a reply.
    RecordKind = one_of(&["NAPTR", "NS", "CNAME", "SOA"]);
    /// The type that is asked for, in any case.
    QueryType = matching("([Nn][Aa][Pp][Tt][Rr]|[Nn][Ss]|[Cc][Nn][Aa][Mm][Ee])", "naptr");
    /// A DNS response code: its name or, for a congestion notice, `RCODE` and its number.
    Rcode = matching("(NOERROR|FORMERR|SERVFAIL|NXDOMAIN|NOTIMP|REFUSED|BADVERS|RCODE1[1-5])", "NOERROR");
    /// The UAM that says how many of the cards are in service.
    SystemAlarm = ObjectBuilder::new().schema_type(Type::Integer).enum_values(Some([120, 121, 122, 123]));
    /// Bytes of any kind.
    Octets = string().content_media_type("application/octet-stream");
}
