# `make test-kernels`: all of test/guest, each case in a guest of its own (tools/vm).
# PYTEST_ARGS='-k igb' picks cases.

.PHONY: test-kernels
test-kernels: test-packages test-programs
	WEFT=$(abspath $(BUILD)/weft) $(PYTEST) -m '' test/guest $(PYTEST_ARGS)
