//! Schemathesis makes requests from the OpenAPI description, and checks a card's replies against it.

use std::process::Command;

use crate::namespace::{isolated, succeed};
use crate::support::Rig;

/// No schema can say that a block's ends have one length, or that a script's commands exist, so a card
/// must refuse some requests that fit their schemas.
const EXCLUDED_CHECK: &str = "positive_data_acceptance";

#[test]
#[ignore = "needs schemathesis and unshare"]
fn a_card_conforms_to_its_openapi_description() {
    isolated(|| {
        let rig = Rig::with_empty_acl(1);
        rig.cmd(1, include_str!("../../src/commands/demo/sample.cmd"));
        let ports = include_str!("../../src/commands/demo/sample.json");
        rig.api(1).request("POST", "/api/v1/ports", ports).unwrap().ok().unwrap();
        rig.line("numbers set 12025550101 --rn 42 --at 2099-01-01T00:00:00Z").ok();
        rig.file("in/1.csv", "number,rn\nnone,1\n");
        rig.line("numbers follow in --settle 0").fails(1, "is refused");
        rig.add_user("noc", "read");

        let mut run = Command::new("schemathesis");
        run.current_dir(&rig.dir)
            .arg("run")
            .arg(format!("http://{}/api/v1/openapi.json", rig.admin(1)));
        run.args(["--header", &format!("Authorization: Bearer {}", rig.token())]);
        run.args(["--checks", "all", "--exclude-checks", EXCLUDED_CHECK]);
        run.args(["--seed", "1", "--max-examples", "25"]);
        run.args(["--phases", "examples,coverage,fuzzing", "--no-color"]);
        let report = succeed(&mut run);
        // All but the route of the description itself.
        assert!(report.contains("Selected: 50/50") && report.contains("Tested: 50"), "{report}");
    });
}
