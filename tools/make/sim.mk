# The simulator's long runs, without sanitizers. Its tests run with `make test-sim`.

.PHONY: bench-sim test-seeds
$(BUILD)/bench-sim: $(call objects_of,$(wildcard test/sim/bench/*.c)) \
		$(call objects_of,$(filter-out test/sim/test_%,$(wildcard test/sim/*.c))) \
		$(BUILD)/internal.a
	@$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ -lcmocka $(PROGRAM_LIBS)

# BENCH_ARGS names options and parts: make bench-sim BENCH_ARGS='-v -c cubic grid'
# Without them, each part's result is kept for `make bench-docs`.
SIM_PARTS := scenarios controllers schedulers dialects fairness grid
bench-sim: test-packages
	@+$(MAKE) $(BUILD)/bench-sim
ifdef BENCH_ARGS
	@$(BUILD)/bench-sim $(BENCH_ARGS)
else
	@+$(MAKE) -k $(SIM_PARTS:%=bench-sim/%)
endif

bench-sim/%: FORCE
	@mkdir -p $(BUILD)/bench
	@result=$(BUILD)/bench/bench-sim-$*.txt; $(BUILD)/bench-sim $* >$$result; \
		status=$$?; cat $$result; exit $$status

# To replay one: make test-seeds FIRST_SEED=1234 SEEDS=1
test-seeds: test-packages
	@+SEEDS=$(or $(SEEDS),100000) $(MAKE) run/test/sim/test_random
	@+SEEDS=$(or $(SEEDS),2000) $(MAKE) run/test/unkind/test_unkind

$(BUILD)/test/sim/test_memory: LDFLAGS += -Wl,--wrap=malloc,--wrap=calloc,--wrap=realloc \
	-Wl,--wrap=weft_endpoint_receive,--wrap=weft_endpoint_expire,--wrap=weft_endpoint_send
