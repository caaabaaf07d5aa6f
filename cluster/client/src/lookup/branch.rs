//! The domain name of a number, in user ENUM and in infrastructure ENUM (RFC 5527).

use std::str::FromStr;

use enumd_rules::country_code_length;
use hickory_proto::rr::{Name, RData, RecordType};
use hickory_proto::serialize::binary::{BinDecodable, BinDecoder};

use super::settings::{BranchLabel, SettingError, Suffix};
use crate::error::ResolveError;
use crate::resolver::Resolver;

/// The ENUM Branch Location record never got a type of its own. This is the one Kamailio uses.
const EBL: RecordType = RecordType::Unknown(65300);
/// The highest branch position that Kamailio accepts from each type of record.
const MAX_TXT_POSITION: usize = 10;
const MAX_EBL_POSITION: usize = 15;

/// How the position of the branch label in the name is found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Branch {
    /// After the country code.
    Cc,
    /// After as many digits as the country's TXT record says, or else after the country code.
    Txt,
    /// Where the country's EBL record says. Without such a record, no label is inserted.
    Ebl,
}

impl FromStr for Branch {
    type Err = SettingError;

    fn from_str(text: &str) -> Result<Self, SettingError> {
        match text.to_ascii_lowercase().as_str() {
            "cc" => Ok(Self::Cc),
            "txt" => Ok(Self::Txt),
            "ebl" => Ok(Self::Ebl),
            _ => Err(SettingError::Branch),
        }
    }
}

/// A tree of numbers under `apex`, with `label` after the first `position` digits unless it is empty.
struct NumberTree {
    position: usize,
    label: Vec<u8>,
    apex: Name,
}

impl NumberTree {
    fn name(&self, digits: &str) -> Option<Name> {
        let mut labels: Vec<_> = digits.as_bytes().chunks(1).collect();
        if !self.label.is_empty() && self.position < labels.len() {
            labels.insert(self.position, &self.label);
        }
        Name::from_labels(labels.into_iter().rev().chain(&self.apex)).ok()
    }

    fn from_ebl(data: &RData) -> Option<Self> {
        let RData::Unknown { rdata, .. } = data else { return None };
        let mut fields = BinDecoder::new(&rdata.anything);
        let position = usize::from(fields.read_u8().ok()?.unverified());
        let label = fields.read_character_data().ok()?.unverified().to_vec();
        let apex = Name::read(&mut fields).ok()?;
        (position <= MAX_EBL_POSITION).then_some(Self { position, label, apex })
    }
}

/// The domain name to look up for `digits`. With [`Branch::Txt`] or [`Branch::Ebl`], it first
/// queries the country's record.
pub(super) async fn name(
    resolver: &Resolver,
    digits: &str,
    suffix: &Suffix,
    branch: Option<&(Branch, BranchLabel)>,
) -> Result<Name, ResolveError> {
    const FITS: &str = "a suffix leaves room for the digits and a label";
    let under_suffix = |position, label: &str| {
        NumberTree { position, label: label.into(), apex: suffix.0.clone() }
            .name(digits)
            .expect(FITS)
    };
    let Some((branch, BranchLabel(label))) = branch else { return Ok(under_suffix(0, "")) };
    let country = &digits[..country_code_length(digits.as_bytes())];
    let country_records = async |record_type| {
        let labels = country.as_bytes().chunks(1).chain([label.as_bytes()]).rev().chain(&suffix.0);
        match resolver.records(&Name::from_labels(labels).expect(FITS), record_type).await {
            // A card in the eagle dialect replies NOTIMP to these types.
            Err(ResolveError::Rejected(_)) => Ok(Vec::new()),
            records => records,
        }
    };
    Ok(match branch {
        Branch::Cc => under_suffix(country.len(), label),
        Branch::Txt => {
            let position = country_records(RecordType::TXT).await?.iter().find_map(txt_position);
            under_suffix(position.unwrap_or(country.len()), label)
        }
        Branch::Ebl => {
            let name = country_records(EBL)
                .await?
                .iter()
                .find_map(|ebl| NumberTree::from_ebl(ebl)?.name(digits));
            name.unwrap_or_else(|| under_suffix(0, ""))
        }
    })
}

fn txt_position(data: &RData) -> Option<usize> {
    let RData::TXT(txt) = data else { return None };
    let position = str::from_utf8(txt.txt_data.first()?).ok()?.trim().parse().ok()?;
    (position <= MAX_TXT_POSITION).then_some(position)
}
