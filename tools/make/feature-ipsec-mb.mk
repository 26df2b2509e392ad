# AES-GCM comes from libipsec-mb where Debian has it. IPSEC_MB=no leaves it to OpenSSL.

IPSEC_MB ?= $(if $(filter x86_64,$(PROCESSOR)),yes,no)

ifeq ($(IPSEC_MB),yes)
BUILD_PACKAGES += libipsec-mb-dev
FEATURES += -DWEFT_IPSEC_MB
FEATURE_LIBS += -lIPSec_MB
else
UNUSED_SOURCES += userspace/quic/tls/gcm.c
endif
