# The demo's tables. Its numbers are from ranges that are reserved for fiction.
ent-enum-acl:ipaddr=127.*.*.*
ent-enum-acl:ipaddr6="::1"
chg-stpopts:defcc=1

ent-enum-prof:prn=tel:sparm=pstntel
ent-enum-prof:prn=alpha:sparm=sip:rrdomain=sip.alpha.example:pref=yes
ent-enum-prof:prn=bravo:sparm=sip:rrdomain=sip.bravo.example:pref=yes
ent-enum-prof:prn=home:sparm=sip:rrdomain=sip.home.example:pref=yes

# Two other networks, by their routing numbers.
ent-enum-profsel:entityid=12025550190:prn3=alpha:prn4=tel
ent-enum-profsel:entityid=12025550191:prn3=bravo:prn4=tel

# Our own range, for its numbers that are not ported.
ent-enum-profsel:sdn=12025550100:edn=12025550199:prn3=home:prn4=tel
