# `make test-kernels`: all of test/guest, each case in a guest of its own (tools/vm).
# PYTEST_ARGS='-k igb' picks cases.

.PHONY: test-kernels newer-clang
test-kernels: test-packages test-programs newer-clang
	WEFT=$(abspath $(BUILD)/weft) $(PYTEST) -m '' test/guest $(PYTEST_ARGS)

# The verifier judges a compiler's output, and this is the compiler of Debian 13.
newer-clang: build-packages
	@tools/need clang-19
	@+$(MAKE) BUILD=$(BUILD)/clang-19 CLANG=clang-19 lab

.PHONY: bench-takeover
bench-takeover: lab released
	@mkdir -p $(BUILD)/bench
	@VM_MEMORY=6G tools/vm trixie env $(IN_LAB) -m bench.takeover \
		'this build=$(abspath $(BUILD)/weft)' '0.1.0=$(abspath $(BUILD)/weft-released)' \
		>$(BUILD)/bench/bench-takeover.txt; \
		status=$$?; cat $(BUILD)/bench/bench-takeover.txt; exit $$status
