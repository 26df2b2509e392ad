/* Finds the connection ID of a QUIC packet by the invariants of RFC 8999, and decodes it by
 * QUIC-LB (draft-ietf-quic-load-balancers-21). */
#pragma once

#include "bpf/aes.h"
#include "bpf/parse.h"

#define QUIC_LONG_HEADER 0x80
#define QUIC_DCID_LENGTH_OFFSET 5
#define CID_MAX_BODY 19
#define CID_WINDOW (1 + 24) /* the first octet, and the body in whole words */
#define CID_OFFSET_MASK 31  /* shows the verifier that an offset is small */

struct cid {
	/* What follows the first octet, with room to handle 16 bytes at any offset. */
	__u8 body[CID_OFFSET_MASK + 1 + 16] WORD_ALIGNED;
	__u32 length; /* of the body; in a short header, of all that may belong to it */
	__u8 config_id;
	bool long_header;
};

/* `bytes` has CID_WINDOW of them. */
static __always_inline void cid_copy(struct cid *cid, const __u8 *bytes)
{
	cid->config_id = bytes[0] >> 5;
	copy_16(cid->body, bytes + 1);
	((raw64 *)cid->body)[2] = *(const raw64 *)(bytes + 17);
}

/* How much to load of a body whose `length` is not 0. A helper's size must be known to be above 0,
 * which some verifiers do not learn from a comparison with 0, but all do from an addition. */
static __always_inline __u32 cid_body_size(__u64 length)
{
	__u64 last = length - 1;

	barrier_var(last);
	if (last > CID_MAX_BODY - 1)
		last = CID_MAX_BODY - 1;
	barrier_var(last);
	return (__u32)last + 1;
}

/* Takes the ID of at most `length` bytes at `offset` of the frame. */
static __always_inline bool cid_read(struct xdp_md *ctx, __u32 offset, __u32 length,
				     struct cid *cid)
{
	const __u8 *bytes = frame_at(ctx, offset, CID_WINDOW);

	if (unlikely(length < 2))
		return false;
	cid->length = length - 1;
	if (likely(bytes)) {
		cid_copy(cid, bytes);
		return true;
	}

	bytes = frame_at(ctx, offset, 1);
	if (!bytes)
		return false;
	cid->config_id = bytes[0] >> 5;
	return !bpf_xdp_load_bytes(ctx, offset + 1, cid->body, cid_body_size(cid->length));
}

/* The destination ID of a whole UDP packet. `cid` must start as zeros. */
static __always_inline bool cid_from_packet(struct xdp_md *ctx, const struct packet *packet,
					    struct cid *cid)
{
	const __u32 payload_length = packet->udp_length - sizeof(struct udphdr);
	const __u32 payload = packet->transport_offset + sizeof(struct udphdr);
	const __u8 *quic = frame_at(ctx, payload, QUIC_DCID_LENGTH_OFFSET + 1);
	__u32 offset = 1, length = payload_length - 1;

	if (!quic || payload_length <= QUIC_DCID_LENGTH_OFFSET)
		return false;
	if (unlikely(quic[0] & QUIC_LONG_HEADER)) {
		cid->long_header = true;
		offset = QUIC_DCID_LENGTH_OFFSET + 1;
		length = quic[QUIC_DCID_LENGTH_OFFSET];
		if (offset + length > payload_length)
			return false;
	}
	return cid_read(ctx, payload + offset, length, cid);
}

/* The same, but only from a short header with room for the longest ID. */
static __always_inline bool cid_from_short_header(const struct xdp_md *ctx,
						  const struct packet *packet, struct cid *cid)
{
	const __u8 *quic =
		frame_at(ctx, packet->transport_offset + sizeof(struct udphdr), 1 + CID_WINDOW);

	if (!quic || quic[0] & QUIC_LONG_HEADER ||
	    packet->udp_length < sizeof(struct udphdr) + 1 + CID_WINDOW)
		return false;
	*cid = (struct cid){ .length = CID_MAX_BODY };
	cid_copy(cid, quic + 1);
	return true;
}

/* The ID for a reuseport program, whose data starts at the UDP header. */
static __always_inline bool cid_from_datagram(struct sk_reuseport_md *ctx, struct cid *cid)
{
	__u8 quic[QUIC_DCID_LENGTH_OFFSET + 2];
	__u32 offset = sizeof(struct udphdr) + 1;

	if (bpf_skb_load_bytes(ctx, sizeof(struct udphdr), quic, sizeof(quic)))
		return false;

	__u64 length = ctx->len - offset;
	cid->config_id = quic[1] >> 5;
	if (quic[0] & QUIC_LONG_HEADER) {
		cid->long_header = true;
		cid->config_id = quic[QUIC_DCID_LENGTH_OFFSET + 1] >> 5;
		offset += QUIC_DCID_LENGTH_OFFSET;
		length = quic[QUIC_DCID_LENGTH_OFFSET];
		if (offset + length > ctx->len)
			return false;
	}
	if (length < 2)
		return false;
	cid->length = (__u32)length - 1;
	return !bpf_skb_load_bytes(ctx, offset + 1, cid->body, cid_body_size(cid->length));
}

/* Deciphers the body in place. Only a global function may reach the stack at odd offsets. */
__noinline int cid_decipher(const struct cid_params *params, struct cid *cid)
{
	if (!params || !cid)
		return 0;

	__u8 *left = cid->body + (params->cipher_offset & CID_OFFSET_MASK);
	if (params->cipher == CID_SINGLE_PASS)
		return aes_decrypt(&params->key, (union aes_block *)left);

	__u8 *right = cid->body + (params->right_offset & CID_OFFSET_MASK);
#pragma unroll
	for (__u32 pass = 4; pass >= 1; pass--) {
		const raw64 *in = (raw64 *)(pass % 2 ? left : right);
		raw64 *out = (raw64 *)(pass % 2 ? right : left);
		const raw64 *in_mask = (raw64 *)(pass % 2 ? params->left_mask : params->right_mask);
		const raw64 *out_mask =
			(raw64 *)(pass % 2 ? params->right_mask : params->left_mask);
		const __u64 suffix = bpf_cpu_to_be64((__u64)params->cipher_length << 8 | pass);
		union aes_block block = {
			.halves = { in[0] & in_mask[0], (in[1] & in_mask[1]) | suffix },
		};

		if (pass == 1 && params->passes < 4)
			break;
		aes_encrypt(&params->key, &block);
		out[0] ^= block.halves[0] & out_mask[0];
		out[1] ^= block.halves[1] & out_mask[1];
	}
	return 0;
}

/* `params` is the config that cid->config_id names. The body of `cid` is spent. */
static __always_inline bool cid_decode(const struct cid_params *params, struct cid *cid,
				       struct cid_fields *fields)
{
	if (params->cipher == CID_UNUSED || cid->length < params->length)
		return false;
	if (params->cipher == CID_SINGLE_PASS && !params->cipher_offset)
		aes_decrypt(&params->key, (union aes_block *)cid->body);
	else if (params->cipher != CID_PLAINTEXT)
		cid_decipher(params, cid);

	const raw64 *mask = (const raw64 *)params->server_id_mask;
	((raw64 *)fields->server_id)[0] = ((raw64 *)cid->body)[0] & mask[0];
	((raw64 *)fields->server_id)[1] = ((raw64 *)cid->body)[1] & mask[1];

	const __u8 *nonce = cid->body + (params->server_id_length & 15);
	fields->has_nonce = params->nonce_readable;
	fields->worker = nonce[0];
	fields->generation = nonce[1];
	fields->path_id = (__u16)(nonce[2] << 8 | nonce[3]);
	return true;
}
