//! Each recipe in `docs/feeds.md` reads a made-up file in its source's layout, with no warning.

use crate::support::{CommandResult, Rig};

const MEXICO: &str = "<D><P><Action>Port</Action><L><NumberRange><NumberFrom>3355550100</NumberFrom>\
                      <NumberTo>3355550104</NumberTo></NumberRange></L><RIDA>188</RIDA></P></D>";

/// In the manual's order: a file, and the row that it sets or deletes.
const SAMPLES: [(&str, &str); 18] = [
    (
        "Code;Tranche_Debut;Tranche_Fin;Mnémo\n01990;0199000000;0199009999;N1\n",
        "block 33199000000..33199009999: rn 11",
    ),
    ("NPA,NXX,Status,OCN\n613,555,In Service,N1\n613,556,Available,\n", "prefix 1613555*: rn 11"),
    ("# Carriers\n\n614915|N1\n", "prefix 614915*: rn 11"),
    (
        "Block,Status,Operator,Length,Date\n20 7946,Allocated,N1,2+8,01/02/2019\n20 7947,Free,,,\n",
        "prefix 44207946*: rn 11",
    ),
    (
        "State\tNPA-NXX\tOCN\tUse\nCA\t415-555\tN1\tAS\nCA\t415-556\t\tUA\n",
        "prefix 1415555*: rn 11",
    ),
    ("NPA,NXX,X,STATUS,OCN\n415,555,0,AS,N1\n415,555,1,AV,\n", "prefix 14155550*: rn 11"),
    ("7|4155550101|4155550190|N1|20190105020000|\r", "number 14155550101: rn 14155550190"),
    ("611#2#Madrid#Asignado#N1#05/01/2019\n612###Libre##\n", "prefix 346112*: rn 11"),
    (MEXICO, "block 523355550100..523355550104: rn 188"),
    (
        "Action,NumberFrom,NumberTo,RIDA,ActionDate\nPort,3355550100,3355550104,188,20190105020000\n",
        "block 523355550100..523355550104: rn 188",
    ),
    (MEXICO, "block 523355550100..523355550104: delete"),
    (
        "Number,Route,PortDate,RowCount\n9165550101,D7701,2019-01-05T02:00:00+03:00,1\n",
        "number 79165550101: rn d7701",
    ),
    (
        "Number,OldRoute,NewRoute,RowCount\n9165550101,D7701,D7702,1\n",
        "number 79165550101: rn d7702",
    ),
    ("Number,OldRoute,RowCount\n9165550101,D7701,1\n", "number 79165550101: delete"),
    (
        "id;id;tn;op;eot;op;eot;data\n1;2;11995550101;55320;a;55341;b;05/01/2019 02:00:00\n",
        "number 5511995550101: rn 55320",
    ),
    ("N1,D11,61491570156,D12,2019-01-05,,\n", "number 61491570156: rn d12"),
    ("614915;123\n61491570156;124\n", "prefix 61491570156*: rn 124"),
    ("ent_sub(dn 61491570156, rn 5)\n", "number 61491570156: rn 5"),
];

#[test]
fn every_recipe_reads_its_layout() {
    let manual = include_str!("../../docs/feeds.md");
    let recipes = manual.split("\n## ").find(|section| section.starts_with("Recipes")).unwrap();
    let cells =
        recipes.lines().filter_map(|line| line.strip_prefix("| ")?.split(" | ").nth(1)).skip(1);
    let flags = Vec::from_iter(
        cells.map(|cell| cell.strip_prefix('`').and_then(|rest| rest.split('`').next())),
    );
    assert_eq!(flags.len(), SAMPLES.len());
    let rig = Rig::of(1);
    rig.file("operators.csv", "operator,rn\nN1,11\n");
    for (flags, (file, row)) in flags.into_iter().zip(SAMPLES) {
        rig.file("feed", file);
        let flags = shlex::split(flags.unwrap_or_default()).unwrap();
        CommandResult::of(rig.enumd("numbers import feed --strict --dry-run").args(flags))
            .says(0, row);
    }
}
