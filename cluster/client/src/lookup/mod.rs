//! ENUM: from a number to the URIs that reach it.

mod branch;
mod e164;
mod found;
mod settings;
mod walk;

use hickory_proto::rr::RecordType::NAPTR;

pub use self::branch::Branch;
pub use self::e164::{E164, E164Error};
pub use self::found::{Contact, Found, Portability, QValue, SkipReason, Skipped};
pub use self::settings::{BranchLabel, Service, SettingError, Suffix, TelParams};
use self::walk::Walk;
use crate::error::ResolveError;
use crate::resolver::Resolver;
use crate::uri::Uri;

/// The settings of an ENUM lookup. The default finds `E2U+sip` records under `e164.arpa`.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Lookup {
    suffix: Suffix,
    service: Service,
    tel_params: TelParams,
    branch: Option<(Branch, BranchLabel)>,
}

impl Lookup {
    /// Sets the domain under which numbers are looked up.
    pub fn suffix(self, suffix: Suffix) -> Self {
        Self { suffix, ..self }
    }

    /// Sets which records are wanted.
    pub fn service(self, service: Service) -> Self {
        Self { service, ..self }
    }

    /// Sets the parameters to add to each tel and SIP URI that is found.
    pub fn tel_params(self, tel_params: TelParams) -> Self {
        Self { tel_params, ..self }
    }

    /// Looks in the infrastructure tree, as Kamailio's `i_enum_query` does.
    pub fn infrastructure(self, branch: Branch, label: BranchLabel) -> Self {
        Self { branch: Some((branch, label)), ..self }
    }

    /// The URIs of `number`, best first: Kamailio's `enum_query` and `enum_pv_query`.
    pub async fn find(&self, resolver: &Resolver, number: &E164) -> Result<Found, ResolveError> {
        self.find_dialled(resolver, &number.to_string()).await
    }

    /// Whether the number in `uri` has a contact: Kamailio's `is_from_user_enum`.
    pub async fn knows(&self, resolver: &Resolver, uri: &Uri) -> Result<bool, ResolveError> {
        let Ok(number) = E164::try_from(uri) else { return Ok(false) };
        Ok(!self.find(resolver, &number).await?.contacts.is_empty())
    }

    /// Looks up a global or a local number. Returns `None` if it is not 2 to 20 digits.
    pub(crate) async fn find_global_or_local(
        &self,
        resolver: &Resolver,
        number: &str,
    ) -> Result<Option<Found>, ResolveError> {
        let digits = number.trim_start_matches('+');
        if !e164::DIGIT_COUNT.contains(&digits.len())
            || !digits.bytes().all(|byte| byte.is_ascii_digit())
        {
            return Ok(None);
        }
        self.find_dialled(resolver, number).await.map(Some)
    }

    async fn find_dialled(&self, resolver: &Resolver, number: &str) -> Result<Found, ResolveError> {
        let digits = number.trim_start_matches('+');
        let name = branch::name(resolver, digits, &self.suffix, self.branch.as_ref()).await?;
        let mut records = resolver.records(&name, NAPTR).await?;
        let mut walk = Walk::new(&self.service, &self.tel_params, number, name);
        let mut failure = None;
        while let Some(next) = walk.advance(records) {
            records = resolver.records(&next, NAPTR).await.unwrap_or_else(|error| {
                if !matches!(error, ResolveError::Rejected(_)) {
                    failure = Some(error);
                }
                Vec::new()
            });
        }
        let found = walk.finish();
        // If a query failed, an empty list would wrongly say that the number has no contacts.
        match failure {
            Some(error) if found.contacts.is_empty() => Err(error),
            _ => Ok(found),
        }
    }
}
