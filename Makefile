# Each target first installs what it needs and the machine lacks: see scripts/setup.

export PATH := $(PATH):$(HOME)/.cargo/bin:$(CURDIR)/target/venv/bin
export GST_PLUGIN_PATH := $(CURDIR)/target/plugin
# Handed over in the environment and unexpanded, so that any file name or URL stays text.
unexport INPUT
demo: export DEMO_INPUT = $(value INPUT)

.PHONY: build demo test test-debian13 lint bench fuzz deb

build:
	@scripts/setup build
	cargo build --release --locked
	@mkdir -p target/plugin && ln -sf ../release/libgstflashmedia.so target/plugin/

demo:
	@scripts/setup demo
	@$(MAKE) --no-print-directory build
	@scripts/demo "$$DEMO_INPUT"

# The tests register the plugin themselves.
test: GST_PLUGIN_PATH :=
test:
	@scripts/setup test
	G_DEBUG=fatal-criticals cargo test --locked
	scripts/check-leaks

test-debian13:
	@scripts/setup debian13
	scripts/test-debian13

lint:
	@scripts/setup build
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings
	@if grep -rnE 'format::(flv|f4v|hds|f4m)|crate::(flv|f4v|mp4|hds|flash)|\b(flv|f4v|hds|f4m)(::|[,}])' src/common src/format/media; then \
		echo 'src/common and src/format/media must know no container.'; exit 1; fi
	cargo check --locked
	cargo check --locked --no-default-features

bench:
	@scripts/setup bench
	@$(MAKE) --no-print-directory build
	cargo bench --locked --bench parsers
	benches/peers

fuzz:
	@scripts/setup demo
	fuzz/run

deb:
	@scripts/setup deb
	scripts/build-deb
