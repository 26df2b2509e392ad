# `make install`, `make uninstall` and `make deb`, with the references that they hold.

PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
DATADIR ?= $(PREFIX)/share
UNITDIR ?= $(PREFIX)/lib/systemd/system

REFERENCE := $(BUILD)$(if $(CROSS),/native)/tools/package/reference
MANUAL := $(addprefix $(BUILD)/reference/,weft.1 $(COMMANDS:%=weft-%.1) weft-tier.5)
COMPLETION := $(BUILD)/reference/completion

all: $(MANUAL) $(COMPLETION)

# It runs during the build, so a cross build compiles it for this machine.
ifdef CROSS
$(REFERENCE): FORCE | build-packages
	@+$(MAKE) --silent BUILD=$(BUILD)/native CC='$(CC_FOR_BUILD)' AR=ar CPPFLAGS= CFLAGS= LDFLAGS= \
		IPSEC_MB=no $@
else
$(REFERENCE): $(call objects_of,$(wildcard tools/package/*.c)) $(BUILD)/internal.a
	@mkdir -p $(@D)
	@$(CC) $(CFLAGS) $(LDFLAGS) -o $@ $^ $(PROGRAM_LIBS)
endif

$(BUILD)/reference/%: $(REFERENCE)
	@mkdir -p $(@D)
	@$< $* >$@

# The schema is kept in the repository for editors to find. A test sees that it is current.
.PHONY: schema
schema: $(BUILD)/reference/schema
	cp $< lb_config/tier.schema.json
test-programs: $(BUILD)/reference/schema

DOCDIR = $(DATADIR)/doc/weft
UNITS := $(wildcard lb_config/systemd/*.service)
FILL_IN = sed -e 's|@PREFIX@|$(PREFIX)|; s|@LIBDIR@|$(LIBDIR)|; s|@INCLUDEDIR@|$(INCLUDEDIR)|' \
	-e 's|@VERSION@|$(VERSION)|; s|@LIBS@|$(LIBRARY_LIBS)|; s|/usr/bin/weft|$(BINDIR)/weft|'
# $(call put,FILES,FOLDER) and $(call fill_in,FILES,PATH)
put = install -D -m 644 -t '$(DESTDIR)$(2)' $(1)
fill_in = $(FILL_IN) $(1) | install -D -m 644 /dev/stdin '$(DESTDIR)$(2)'

.PHONY: install uninstall deb
install: all
	@install -D -t '$(DESTDIR)$(BINDIR)' $(BUILD)/weft
	@$(call put,$(BUILD)/$(SHARED_LIBRARY) $(BUILD)/libweft.a,$(LIBDIR))
	@cp -Pf $(BUILD)/$(SONAME) $(BUILD)/libweft.so '$(DESTDIR)$(LIBDIR)'
	@$(call put,$(wildcard include/weft/*.h),$(INCLUDEDIR)/weft)
	@$(call fill_in,tools/package/weft.pc.in,$(LIBDIR)/pkgconfig/weft.pc)
	@$(call put,$(filter %.1,$(MANUAL)),$(DATADIR)/man/man1)
	@$(call put,$(filter %.5,$(MANUAL)),$(DATADIR)/man/man5)
	@install -D -m 644 $(COMPLETION) '$(DESTDIR)$(DATADIR)/bash-completion/completions/weft'
	@$(foreach unit,$(UNITS),\
		$(call fill_in,$(unit) lb_config/systemd/sandbox.conf,$(UNITDIR)/$(notdir $(unit))) &&) true
	@$(call fill_in,lb_config/systemd/sysusers.conf,$(PREFIX)/lib/sysusers.d/weft.conf)
	@find README.md LICENSE docs examples lb_config -type f \
		\( -perm -u+x -exec install -D {} '$(DESTDIR)$(DOCDIR)/{}' \; \
		-o -exec install -D -m 644 {} '$(DESTDIR)$(DOCDIR)/{}' \; \)
	@$(if $(DESTDIR),,[ "$$(id -u)" != 0 ] || /sbin/ldconfig)
	@echo "Installed under $(DESTDIR)$(PREFIX)"

uninstall:
	@rm -rf '$(DESTDIR)$(INCLUDEDIR)/weft' '$(DESTDIR)$(DOCDIR)'
	@rm -f $(foreach path,$(BINDIR)/weft $(PREFIX)/lib/sysusers.d/weft.conf \
		$(addprefix $(LIBDIR)/,$(SHARED_LIBRARY) $(SONAME) libweft.so libweft.a pkgconfig/weft.pc) \
		$(addprefix $(UNITDIR)/,$(notdir $(UNITS))) $(DATADIR)/bash-completion/completions/weft \
		$(foreach page,$(notdir $(MANUAL)),$(DATADIR)/man/man$(subst .,,$(suffix $(page)))/$(page)),\
		'$(DESTDIR)$(path)')

DEB_PACKAGES := dpkg-dev
TEST_PACKAGES += $(DEB_PACKAGES) man-db systemd lintian sudo jq
DPKG_ARCHITECTURE = dpkg-architecture $(CROSS:%=--host-type %)

test-kernels: deb
deb: all
	@tools/need $(DEB_PACKAGES)
	@rm -rf $(BUILD)/deb
	@+$(MAKE) install DESTDIR=$(abspath $(BUILD))/deb/debian/weft PREFIX=/usr \
		LIBDIR=/usr/lib/$$($(DPKG_ARCHITECTURE) -qDEB_HOST_MULTIARCH) >/dev/null
	@$(DPKG_ARCHITECTURE) --command tools/package/deb $(BUILD)/deb $(VERSION)
