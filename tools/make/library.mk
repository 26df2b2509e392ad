# libweft, shared and static, and the examples that use it.

VERSION := $(shell sed -n 's/.*define WEFT_VERSION "\(.*\)"/\1/p' include/weft/weft.h)
SONAME := libweft.so.0
SHARED_LIBRARY := libweft.so.$(VERSION)
SYMBOL_MAP := tools/package/libweft.map
OBJCOPY ?= $(CROSS:%=%-)objcopy

all: $(BUILD)/libweft.so $(BUILD)/libweft.a

$(BUILD)/$(SHARED_LIBRARY): $(call objects_of,$(LIBRARY_SOURCES)) $(SYMBOL_MAP)
	@echo "LINK $@"
	@$(CC) $(CFLAGS) $(LDFLAGS) -shared -Wl,-soname,$(SONAME),--version-script,$(SYMBOL_MAP) \
		-o $@ $(filter %.o,$^) -Wl,--as-needed $(LIBRARY_LIBS) -pthread

$(BUILD)/libweft.so: $(BUILD)/$(SHARED_LIBRARY)
	@ln -sf $(SHARED_LIBRARY) $(BUILD)/$(SONAME)
	@ln -sf $(SONAME) $@

# As one object whose inner names are local, it cannot clash with a program's own names.
$(BUILD)/libweft.a: $(call objects_of,$(LIBRARY_SOURCES))
	@$(CC) -r -nostdlib -o $(BUILD)/libweft.o $^
	@$(OBJCOPY) --wildcard --keep-global-symbol='weft_*' $(BUILD)/libweft.o
	@$(AR) rcs $@ $(BUILD)/libweft.o

.PHONY: examples
examples: $(BUILD)/examples/client $(BUILD)/examples/server

$(BUILD)/examples/%: $(call objects_of,examples/%.c examples/sockets.c) $(BUILD)/libweft.a
	@mkdir -p $(@D)
	@$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(LIBRARY_LIBS) -pthread
