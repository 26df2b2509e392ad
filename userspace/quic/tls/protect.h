/* Packet protection (RFC 9001 section 5, RFC 9369): keys from secrets, sealing and header masks.
 * A key serves one thread, and allocates nothing after it is made. */
#pragma once

#include "quic/tls/suite.h"

enum {
	SAMPLE_LENGTH = 16,
	TLS_RECORDS = 0, /* in place of a QUIC version: the keys of TLS's own record layer */
};

struct packet_key;
struct header_key;

bool secret_initial(uint32_t version, const uint8_t *dcid, size_t dcid_length, bool of_server,
		    struct secret *secret);
/* Steps to the next key phase, in place. */
bool secret_update(uint32_t version, struct secret *secret);

struct packet_key *packet_key_new(uint32_t version, const struct secret *secret);
void packet_key_free(struct packet_key *key);
/* `space_id` goes into the nonce (multipath 2.4), and is 0 without multipath. */
void packet_nonce(const uint8_t iv[NONCE_LENGTH], uint32_t space_id, uint64_t number,
		  uint8_t nonce[NONCE_LENGTH]);
/* Both work in place on header, payload and tag. `payload_length` excludes the tag, which a
 * failed packet_open() leaves as it was. */
bool packet_seal(struct packet_key *key, uint32_t space_id, uint64_t number, uint8_t *packet,
		 size_t header_length, size_t payload_length);
bool packet_open(struct packet_key *key, uint32_t space_id, uint64_t number, uint8_t *packet,
		 size_t header_length, size_t payload_length);

struct header_key *header_key_new(uint32_t version, const struct secret *secret);
void header_key_free(struct header_key *key);
/* Turns each sample into its mask (the first five bytes count), in place and in one batch. */
bool header_masks(struct header_key *key, uint8_t (*samples)[SAMPLE_LENGTH], size_t count);

/* The public AES-128-GCM key and nonce of a version's Retry packets (RFC 9001 5.8). */
void retry_integrity_key(uint32_t version, const uint8_t **key, const uint8_t **nonce);
/* The integrity tag of a Retry packet, whose `length` excludes the tag. */
bool retry_tag(uint32_t version, const uint8_t *original_dcid, size_t original_dcid_length,
	       const uint8_t *packet, size_t length, uint8_t tag[TAG_LENGTH]);
