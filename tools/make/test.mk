# `make test`. Each test/{unit,bpf,sim}/test_*.c is a cmocka program, linked with the other C files
# of its folder and of test/support, and run under ASan and UBSan. The rest is pytest.

TEST_PACKAGES += libcmocka-dev python3-pytest python3-scapy python3-cryptography python3-yaml \
	python3-pytest-xdist python3-jsonschema iproute2 iputils-ping ethtool nftables procps openssl curl git \
	ngtcp2-client ngtcp2-server caddy nginx-light bird2 prometheus tmux
SANITIZED := $(BUILD)/asan
SANITIZED_CFLAGS := -O1 -g -fno-omit-frame-pointer -fsanitize=address,undefined \
	-fno-sanitize-recover=all
SANITIZED_MAKE = $(MAKE) BUILD=$(SANITIZED) CFLAGS='$(SANITIZED_CFLAGS)'

C_SUITES := unit bpf sim
programs_of = $(patsubst %.c,%,$(wildcard test/$(1)/test_*.c))
support_of = $(call objects_of,$(filter-out test/$(1)/test_% %.bpf.c,\
	$(wildcard test/$(1)/*.c test/support/*.c)))

define c_suite
$$(BUILD)/test/$(1)/test_%: $$(BUILD)/obj/test/$(1)/test_%.o $$(call support_of,$(1)) \
		$$(BUILD)/internal.a
	@mkdir -p $$(@D)
	@$$(CC) $$(CFLAGS) $$(LDFLAGS) -o $$@ $$^ -lcmocka $$(PROGRAM_LIBS)

.PHONY: test-$(1)
test-$(1): test-packages
	@+$$(SANITIZED_MAKE) -Otarget $$(addprefix run/,$$(call programs_of,$(1))) build-packages
endef
$(foreach suite,$(C_SUITES),$(eval $(call c_suite,$(suite))))

# One program: `make run/test/unit/test_ranges`, or sanitized, `make asan/test/unit/test_ranges`.
run/%: $(BUILD)/% FORCE
	@$<
asan/%: FORCE
	@+$(SANITIZED_MAKE) run/$*

.PHONY: test test-packages test-programs test-system
test-packages: build-packages
	@tools/need $(TEST_PACKAGES)

# Other files add what pytest needs built as prerequisites of test-programs.
test-programs: all

# Each test has namespaces or ports of its own, so several can run at once.
PYTEST_JOBS ?= 2
PYTEST = $(PYTHON) -m pytest --numprocesses=$(PYTEST_JOBS) --dist=loadgroup -m 'not matrix'

test-system: test-packages test-programs
	WEFT=$(abspath $(BUILD)/weft) $(PYTEST) $(PYTEST_ARGS)

test:
	@+for suite in $(C_SUITES) unkind fuzz system; do $(MAKE) test-$$suite || exit; done
