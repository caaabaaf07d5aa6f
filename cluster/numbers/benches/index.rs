//! Lookups, ports and a restart, in databases of 1 and 10 million numbers.
//! `ENUMD_BENCH_MILLIONS=1,120` chooses other sizes.

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use enumd_config::{Entity, EntityKind, Number};
use enumd_numbers::{Change, Database, Layers, Provenance, Record, Sorter, Staged, Target};

/// The numbers are scattered over a range of this size.
const SPAN: u64 = 800_000_000;

/// Enough different keys that the pages they touch do not stay in a cache.
const PROBES: u64 = 1 << 21;

const BATCH: usize = 64;

/// A different number for each serial below `SPAN`, as the multiplier is coprime to it.
fn number(serial: u64) -> Number {
    (12_000_000_000 + serial * 617_673_397 % SPAN).to_string().parse().unwrap()
}

fn port(number: Number, network: u64) -> Change {
    let entity = Entity { kind: EntityKind::Rn, id: (network % 200).to_string().parse().unwrap() };
    let record = Record { entity: Some(entity), label_set: None };
    Change { target: Target::Number(number), record: Some(record) }
}

fn load(serials: impl Iterator<Item = u64>) -> Database {
    let mut sorter = Sorter::new(&std::env::temp_dir());
    serials.for_each(|serial| sorter.push(port(number(serial), serial / 7)).unwrap());
    let mut staged = Staged::default();
    sorter.finish().unwrap().for_each(|chunk| staged.push(&chunk.unwrap()).unwrap());
    staged.replace(&Database::default()).0
}

fn index(criterion: &mut Criterion) {
    let sizes = std::env::var("ENUMD_BENCH_MILLIONS").unwrap_or("1,10".into());
    for millions in sizes.split(',') {
        let count = millions.parse::<u64>().expect("a whole number of millions") * 1_000_000;
        let database = load(0..count);
        let layers = [0, 1, 2, 3, 4, 5, 6, 7].map(|layer| load((layer..count).step_by(8)));
        let mut group = criterion.benchmark_group(format!("{millions} million"));
        group.sample_size(10).throughput(Throughput::Elements(BATCH as u64));
        for (name, first) in [("ported", 0), ("unported", count)] {
            let serials =
                (0..PROBES).map(|probe| first + probe.wrapping_mul(0x9e37_79b9_7f4a_7c15) % count);
            let keys: Vec<_> = serials.map(|serial| Some(number(serial).into())).collect();
            let mut batches = keys.chunks(BATCH).cycle();
            let mut hits = [None; BATCH];
            group.bench_function(format!("find, {name}"), |bencher| {
                bencher.iter(|| {
                    for key in batches.next().unwrap().iter().flatten() {
                        black_box(database.find(*key));
                    }
                });
            });
            group.bench_function(format!("find_many, {name}"), |bencher| {
                bencher.iter(|| database.find_many(batches.next().unwrap(), black_box(&mut hits)));
            });
            group.bench_function(format!("find_many in 8 layers, {name}"), |bencher| {
                let layers = Layers(&layers);
                bencher.iter(|| layers.find_many(batches.next().unwrap(), black_box(&mut hits)));
            });
        }
        let mut ported = database.clone();
        let mut serials = count..;
        group.throughput(Throughput::Elements(1)).bench_function("apply", |bencher| {
            bencher.iter(|| ported.apply(&port(number(serials.next().unwrap()), 1)));
        });
        let mut file = Vec::new();
        database.write_to(&mut file).unwrap();
        group.throughput(Throughput::Elements(count)).bench_function("read_from", |bencher| {
            bencher
                .iter(|| Database::read_from(&mut file.as_slice(), Provenance::Unknown).unwrap());
        });
    }
}

criterion_group!(benches, index);
criterion_main!(benches);
