# The unkind peer of test/unkind, against a transport whose basic blocks are counted. It is built
# without sanitizers, for speed; `make asan/test/unkind/test_unkind` has them.

METERED_CALLS := malloc calloc aligned_alloc realloc free memcpy memmove memset \
	weft_endpoint_receive weft_endpoint_expire weft_endpoint_send

$(BUILD)/obj/counted/%.o: %.c
	@mkdir -p $(@D)
	@echo "CC $< (counted)"
	@$(COMPILE) -U_FORTIFY_SOURCE -fsanitize-coverage=trace-pc -c -o $@ $<

$(BUILD)/test/unkind/test_unkind: $(call objects_of,$(wildcard test/unkind/*.c)) \
		$(call support_of,sim) $(call objects_of,$(LIBRARY_SOURCES:%=counted/%)) \
		$(BUILD)/internal.a
	@mkdir -p $(@D)
	@$(CC) $(CFLAGS) $(LDFLAGS) $(METERED_CALLS:%=-Wl,--wrap=%) -o $@ $^ -lcmocka $(PROGRAM_LIBS)

.PHONY: test-unkind
test-unkind: test-packages
	@+$(MAKE) run/test/unkind/test_unkind
