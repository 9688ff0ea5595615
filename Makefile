# Each target first installs the system packages that it lacks; scripts/setup lists them.

.PHONY: build demo test test-bindings install-c dist test-packages bench check soak fuzz cross chaos

## Builds target/release/epoc.
build:
	@scripts/setup build
	cargo build --release --locked --package epoc-cli

## A group call between three terminals and the simulator. Needs no sound card, account or network.
demo: build
	@target/release/epoc demo --out target/demo

## Runs every test.
test:
	@scripts/setup build test
	cargo test --workspace --locked --no-fail-fast

## Tests the libraries for other languages, and runs the programs of tests/released.
test-bindings:
	scripts/test-released-rust
	scripts/test-c
	scripts/test-kotlin
	scripts/test-swift

## Installs the C library under PREFIX, which is /usr/local unless given.
install-c:
	@scripts/setup build
	cargo build --release --locked --package epoc-c
	bindings/c/install target/release

## Packs the command, the C library and the licences for Linux, in target/dist.
dist:
	@scripts/setup build dist
	@scripts/dist

## Installs, unpacks, depends on and packages epoc, outside the checkout. Makes release builds.
test-packages:
	@scripts/setup build dist
	scripts/test-packages

## Measures the C example beside baresip, on Linux. About an hour.
bench:
	@scripts/bench

## Runs every test and every linter, as CI does.
check:
	@.ci/run

# Unlike a release build, this keeps the overflow checks and reuses the dependencies that the tests have built.
OPTIMISED = $(foreach crate,wire sip crypto engine audio voice sim tests,$(foreach option,opt-level=2 debug-assertions=false overflow-checks=true,--config profile.dev.package.epoc-$(crate).$(option)))

## The long stress tests on Linux: the soak, 1,000 terminals and the flood. About 15 minutes.
soak:
	@scripts/setup build
	cargo test $(OPTIMISED) --locked --package epoc-tests --test stress -- --ignored --nocapture --test-threads 1

## Runs each fuzz target on Linux for FUZZ_SECONDS, or 10 minutes.
fuzz:
	@scripts/setup build
	scripts/fuzz

## Compiles for Android and iOS, and runs the protocol tests for ARM Linux under qemu.
cross:
	scripts/cross

SEEDS ?= 0..100000

## Plays seeded runs on a hostile network, on every core. Given one seed, such as SEEDS=7, replays it.
chaos:
	@scripts/setup build
	cargo run $(OPTIMISED) --locked --package epoc-tests --example chaos -- $(SEEDS)
