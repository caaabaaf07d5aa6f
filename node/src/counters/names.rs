//! The things that are counted. Each has a name that never changes, by which releases agree on it.

use std::ops::{Index, IndexMut};

use enumd_replication::NamedCounts;

macro_rules! named_counters {
    ($(#[$doc:meta])* enum $enum:ident { $($(#[$variant_doc:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum $enum {
            $($(#[$variant_doc])* $variant,)*
        }

        impl $enum {
            pub(crate) const ALL: &[Self] = &[$(Self::$variant),*];

            /// The counts that are not 0, as cards send them to each other.
            pub(crate) fn by_name(counts: &impl Index<Self, Output = u64>) -> NamedCounts {
                let all = [$(($name, counts[Self::$variant])),*].into_iter();
                all.filter(|(_, count)| *count > 0).map(|(name, count)| (name.into(), count)).collect()
            }

            pub(crate) fn from_names<C: Default + IndexMut<Self, Output = u64>>(named: &NamedCounts) -> C {
                let mut counts = C::default();
                $(counts[Self::$variant] = named.get($name).copied().unwrap_or(0);)*
                counts
            }
        }
    };
}

named_counters! {
    /// What became of a packet, in any protocol. Each packet has exactly one.
    enum Disposition {
        /// It got a reply that is no error, though that may hold no record.
        Answered = "answered",
        Malformed = "malformed",
        OutOfService = "out_of_service",
        NotFound = "not_found",
        Unsupported = "unsupported",
        Refused = "refused",
        UnsupportedVersion = "unsupported_version",
        /// It got no reply, being too short or itself a reply.
        Ignored = "ignored",
        /// It got no reply, because its source is not in the ACL.
        AclDenied = "acl_denied",
        /// It was over the rate, and got no reply.
        Discarded = "discarded",
        /// It was over the rate, and got a notice that counts as a refusal too.
        DiscardedWithRefusal = "discarded_with_refusal",
        /// It was over the rate, and got any other notice.
        DiscardedWithNotice = "discarded_with_notice",
    }
}

impl Disposition {
    pub(crate) const OVER_RATE: &[Self] =
        &[Self::Discarded, Self::DiscardedWithRefusal, Self::DiscardedWithNotice];
}

named_counters! {
    /// A further fact about a packet. A packet can have any number of these.
    enum Note {
        NaptrQuery = "naptr_query",
        NsQuery = "ns_query",
        CnameQuery = "cname_query",
        /// It was answered from the default profile.
        DefaultProfile = "default_profile",
        /// It fell to the default profile, which is of another type.
        DefaultLacksType = "default_lacks_type",
        Undecodable = "undecodable",
        Unsupported = "unsupported_query",
        /// Its selection has no profile of the queried type.
        SelectionLacksType = "selection_lacks_type",
        /// The kernel would not take its reply.
        Unsent = "unsent",
    }
}
