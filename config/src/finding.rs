//! Warnings and refusals that have a stable code. `docs/feed-checks.md` explains each code.

use std::str::FromStr;

/// A warning, or the reason for a refusal.
#[derive(Clone, Debug, PartialEq, Eq, derive_more::Display)]
#[display("{text} [{code}]")]
pub struct Finding {
    pub code: Code,
    /// The cause and the remedy.
    pub text: String,
}

macro_rules! codes {
    (waivable: [$($waivable:ident),*] others: [$($other:ident),*]) => {
        /// A kind of finding. Its name in kebab case is released, and never changes.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, derive_more::Display)]
        #[display(rename_all = "kebab-case")]
        pub enum Code {
            $($waivable,)*
            $($other,)*
        }

        impl Code {
            pub const ALL: &[Self] = &[$(Self::$waivable,)* $(Self::$other,)*];
            /// Those that `--allow` takes.
            pub const WAIVABLE: &[Self] = &[$(Self::$waivable),*];
        }
    };
}

codes! {
    waivable: [
        // Numbering plans.
        NumberingPlan, HeaderOrTrailer, TrunkZero, LostZeros, HugeBlock, UnclearCountryCode, RangeInCell,
        // Columns and rows.
        UnusedColumn, TitleRow, NoRows, XmlStructure, NoRoutes, NationalRn, RnLostZeros,
        // Outcomes.
        CollidingRows, HiddenBlock, OverriddenBlock, ErasesRoutes, ChangesMostRoutes, DropsRows,
        HistoryLost, NotCompared, OtherRanks,
        // Dates.
        NotADate, UnclearYear, UnclearEnd, EndsBeforeStart, AllExpired, Rescheduled, AlreadyEnded, OlderRow,
        TimePassed,
        // Following a folder.
        RepeatedFile, UnpaddedSerials, EmptyFile
    ]
    others: [
        // Files that cannot be loaded.
        Unreadable, WrongKind, Damaged, SeveralParts, TooLarge, Columns, Incomplete,
        BadRows, UnclearZone, UnclearDateOrder, FileChanged, OutOfOrder,
        // Commands and requests.
        UnknownEntity, NoRow, KeyReused, NothingToUndo, StillPending, CallsStop,
        // Layers.
        Hidden, Reroutes, RowsLeft,
        // Converting a zone.
        RecordLost, ZoneDiffers
    ]
}

impl Code {
    pub fn with(self, text: impl Into<String>) -> Finding {
        Finding { code: self, text: text.into() }
    }
}

/// The kinds of finding that the user has waived.
#[derive(Clone, Copy, Debug, Default)]
pub struct Waivers(u64);

const _: () = assert!(Code::ALL.len() <= u64::BITS as usize, "each code needs a bit in `Waivers`");

impl Waivers {
    pub const NONE: Self = Self(0);

    /// With `force`, the guards against a loss of routes are waived too.
    pub fn new(allowed: impl IntoIterator<Item = Code>, force: bool) -> Self {
        const GUARDS: [Code; 4] =
            [Code::NoRoutes, Code::ErasesRoutes, Code::ChangesMostRoutes, Code::DropsRows];
        let codes = allowed.into_iter().chain(GUARDS.into_iter().filter(|_| force));
        Self(codes.fold(0, |bits, code| bits | 1 << code as u32))
    }

    pub fn has(self, code: Code) -> bool {
        self.0 & 1 << code as u32 != 0
    }
}

/// Reads a code that can be waived.
impl FromStr for Code {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let name = text.trim().trim_matches(['[', ']']).to_lowercase().replace('_', "-");
        match Self::ALL.iter().find(|code| code.to_string() == name) {
            Some(code) if Self::WAIVABLE.contains(code) => Ok(*code),
            Some(code) => Err(format!("{code} cannot be waived; do as its message says")),
            None => {
                let known = Vec::from_iter(Self::WAIVABLE.iter().map(Self::to_string)).join(", ");
                Err(format!("{text:?} is not the code of a warning; give one of {known}"))
            }
        }
    }
}
