/* Reads the header of a client's Initial packet, and turns its frame into the Retry that answers
 * it (RFC 9000 17.2.2 and 17.2.5, RFC 9369 3.2). */
#pragma once

#include "bpf/ghash.h"
#include "bpf/icmp.h"
#include "bpf/token.h"

#define QUIC_V1 0x00000001
#define QUIC_V2 0x6b3343cf
#define QUIC_TYPE_BITS 0x30
#define QUIC_MIN_DATAGRAM 1200
#define QUIC_MIN_INITIAL_DCID 8
#define QUIC_MAX_CID 20
#define TOKEN_OFFSET_MASK 63 /* as CID_OFFSET_MASK. A token starts within 55 bytes */

/* A connection ID after its length, and padded with zeros. */
struct counted_cid {
	raw64 words[3];
};

struct initial {
	/* The start of the datagram, with room for the longest token at any offset. */
	__u8 bytes[TOKEN_OFFSET_MASK + 1 + sizeof(struct new_token)] WORD_ALIGNED;
	struct counted_cid dcid;
	__u8 padding[sizeof(struct counted_cid) + CID_OFFSET_MASK +
		     1]; /* takes the zeros' excess */
	__u32 datagram_length;
	__u32 token_offset;
	__u32 token_length;
	bool is_v2;
};

/* The pseudo-packet is built so that the packet itself starts at RETRY_START. */
enum {
	RETRY_START = sizeof(struct counted_cid),
	RETRY_MIN_LENGTH = QUIC_DCID_LENGTH_OFFSET + 2 + RETRY_SCID_LENGTH +
			   sizeof(struct retry_token) + sizeof(struct gmac_tag),
	RETRY_SUMMED_LENGTH = RETRY_MIN_LENGTH + QUIC_MAX_CID + 1,
};

struct retry_draft {
	struct retry_token token WORD_ALIGNED;
	__u8 bytes[192];
};

_Static_assert(RETRY_SUMMED_LENGTH % 4 == 0, "a checksum takes whole words");
_Static_assert(1 + QUIC_MAX_CID + RETRY_MIN_LENGTH + QUIC_MAX_CID - sizeof(struct gmac_tag) <=
		       sizeof(struct gmac_message),
	       "the longest pseudo-packet fits");

static __always_inline void copy_words(void *to, const void *from, __u32 count)
{
#pragma unroll
	for (__u32 i = 0; i < count; i++)
		((raw64 *)to)[i] = ((const raw64 *)from)[i];
}

static __always_inline void zero_words(void *to, __u32 count)
{
#pragma unroll
	for (__u32 i = 0; i < count; i++)
		((volatile raw64 *)to)[i] = 0;
}

/* `value`, which is at most `mask`, in a form that the verifier sees to be so. */
static __always_inline __u64 bounded(__u64 value, __u64 mask)
{
	barrier_var(value);
	value &= mask;
	barrier_var(value);
	return value;
}

static __always_inline __u32 payload_offset(const struct packet *packet)
{
	return packet->transport_offset + sizeof(struct udphdr);
}

/* Only a datagram's first packet can open a connection. The fixed bit may be greased (RFC 9287). */
static __always_inline bool opens_with_initial(const struct xdp_md *ctx,
					       const struct packet *packet)
{
	const __u8 *quic = frame_at(ctx, payload_offset(packet), QUIC_DCID_LENGTH_OFFSET);

	if (!quic || !(quic[0] & QUIC_LONG_HEADER) ||
	    packet->udp_length <= sizeof(struct udphdr) + QUIC_DCID_LENGTH_OFFSET)
		return false;

	const __u32 version = bpf_ntohl(*(const raw32 *)(quic + 1));
	const __u32 type = quic[0] & QUIC_TYPE_BITS;

	return (version == QUIC_V1 && type == 0x00) || (version == QUIC_V2 && type == 0x10);
}

static __always_inline __u64 initial_dcid_length(const struct initial *initial)
{
	return bounded(initial->bytes[QUIC_DCID_LENGTH_OFFSET], CID_OFFSET_MASK);
}

/* With its length in front. */
static __always_inline const __u8 *initial_scid(const struct initial *initial)
{
	return initial->bytes + QUIC_DCID_LENGTH_OFFSET + 1 + initial_dcid_length(initial);
}

static __always_inline const void *initial_token(const struct initial *initial)
{
	return initial->bytes + bounded(initial->token_offset, TOKEN_OFFSET_MASK);
}

/* For a whole packet that opens_with_initial(). False if its header is malformed. */
__noinline bool initial_read(struct xdp_md *ctx, const struct packet *packet,
			     struct initial *initial)
{
	if (!packet || !initial)
		return false;

	const __u32 length = packet->udp_length - sizeof(struct udphdr);
	const __u32 size = length < sizeof(initial->bytes) ? length : sizeof(initial->bytes);
	__u64 last = size - 1;

	barrier_var(last);
	if (last >= sizeof(initial->bytes) ||
	    bpf_xdp_load_bytes(ctx, payload_offset(packet), initial->bytes, (__u32)last + 1))
		return false;

	const __u8 *dcid = initial->bytes + QUIC_DCID_LENGTH_OFFSET, *scid = initial_scid(initial);
	if (*dcid > QUIC_MAX_CID || *scid > QUIC_MAX_CID)
		return false;
	copy_words(&initial->dcid, dcid, 3);
	zero_words((__u8 *)&initial->dcid + 1 + initial_dcid_length(initial), 3);

	/* The token's length is a variable-length integer (RFC 9000 16). */
	const __u64 field =
		bpf_be64_to_cpu(*(const raw64 *)(scid + 1 + bounded(*scid, CID_OFFSET_MASK)));
	const __u32 field_size = 1U << (field >> 62);
	const __u64 token_length = field << 2 >> (66 - 8 * field_size);

	initial->datagram_length = length;
	initial->token_offset = QUIC_DCID_LENGTH_OFFSET + 2U + *dcid + *scid + field_size;
	initial->token_length = (__u32)token_length;
	initial->is_v2 = initial->bytes[1];
	return initial->token_offset + token_length <= length;
}

/* A server would discard any other (RFC 9000 7.2 and 14.1). */
static __always_inline bool initial_may_be_answered(const struct initial *initial,
						    const struct packet *packet)
{
	return initial->datagram_length >= QUIC_MIN_DATAGRAM &&
	       initial_dcid_length(initial) >= QUIC_MIN_INITIAL_DCID && packet->source_port &&
	       may_be_answered(packet);
}

__noinline int retry_draft_token(const struct cmac_key *key, const struct initial *initial,
				 const struct token_bearer *client, struct retry_token *token)
{
	if (!key || !initial || !client || !token)
		return 0;
	token->prefix = (struct token_prefix){ bpf_htons(TOKEN_MARK), TOKEN_KIND_RETRY,
					       (__u8)(1 + initial->is_v2) };
	token->issued_s = bpf_htonl(client->now_s);
	token->port = bpf_htons((__u16)client->port);
	token->zero = 0;
	copy_words(&token->original_dcid_length, &initial->dcid, 3); /* runs on into the tag */
	retry_token_tag(key, token, &client->address, (union aes_block *)token->tag);
	return 0;
}

/* Builds the packet around the draft's token, and returns its length. Each piece is copied in
 * whole words, and the next overwrites the excess. */
__noinline __u32 retry_draft_packet(const struct gmac_key *key, const struct initial *initial,
				    struct retry_draft *draft)
{
	if (!key || !initial || !draft)
		return 0;

	const __u64 dcid_length = initial_dcid_length(initial);
	const __u8 *client_id = initial_scid(initial);
	const __u64 id_length = bounded(*client_id, CID_OFFSET_MASK);
	__u8 *pseudo = draft->bytes + bounded(RETRY_START - 1 - dcid_length, CID_OFFSET_MASK);
	__u8 *out = draft->bytes + RETRY_START;

	copy_words(pseudo, &initial->dcid, 3);
	out[0] = initial->is_v2 ? 0xc0 : 0xf0;
	*(raw32 *)(out + 1) = *(const raw32 *)(initial->bytes + 1);
	copy_words(out + QUIC_DCID_LENGTH_OFFSET, client_id, 3);
	out += QUIC_DCID_LENGTH_OFFSET + 1 + id_length;
	out[0] = RETRY_SCID_LENGTH;
	out[1] = RETRY_SCID_FIRST_OCTET;
	copy_words(out + 2, draft->token.tag, 1);
	out += 1 + RETRY_SCID_LENGTH;
	copy_words(out, &draft->token, sizeof(draft->token) / 8);
	out += sizeof(draft->token);
	zero_words(out, 5); /* as far as GHASH and the checksum read */
	gmac_sign(key, (const struct gmac_message *)pseudo,
		  1 + dcid_length + RETRY_MIN_LENGTH + id_length - sizeof(struct gmac_tag),
		  (struct gmac_tag *)out);
	return (__u32)(RETRY_MIN_LENGTH + id_length);
}

/* Turns the frame into the Retry, which goes back as it came. */
__noinline bool retry_send(struct xdp_md *ctx, const struct packet *packet,
			   const struct retry_draft *draft, __u32 length)
{
	if (!packet || !draft)
		return false;

	const __u8 *retry = draft->bytes + RETRY_START;
	const __u32 size =
		RETRY_MIN_LENGTH + (__u32)bounded(length - RETRY_MIN_LENGTH, CID_OFFSET_MASK);
	const struct ip_fields ip = {
		.source = &packet->destination,
		.destination = &packet->source,
		.payload_length = sizeof(struct udphdr) + length,
		.protocol = IPPROTO_UDP,
	};

	if (bpf_xdp_store_bytes(ctx, payload_offset(packet), (void *)retry, size) ||
	    bpf_xdp_adjust_tail(ctx,
				(int)(payload_offset(packet) + length - bpf_xdp_get_buff_len(ctx))))
		return false;

	raw16 *macs = frame_at(ctx, 0, 2 * ETH_ALEN);
	if (!macs)
		return false;
#pragma unroll
	for (int i = 0; i < ETH_ALEN / 2; i++) {
		const __u16 ours = macs[i];

		macs[i] = macs[ETH_ALEN / 2 + i];
		macs[ETH_ALEN / 2 + i] = ours;
	}

	raw32 *out = frame_at(ctx, packet->ip_offset, sizeof(struct ipv6hdr));
	if (!out)
		return false;
	if (packet->is_v6)
		write_ipv6(out, &ip, 0);
	else
		write_ipv4(out, &ip);

	struct udphdr *udp = frame_at(ctx, packet->transport_offset, sizeof(*udp));
	if (!udp)
		return false;
	((raw32 *)udp)[0] = bpf_htonl(packet->destination_port << 16 | packet->source_port);
	((raw32 *)udp)[1] = bpf_htonl(ip.payload_length << 16);

	const __u64 sum =
		pseudo_header_sum(ip.source, ip.destination, IPPROTO_UDP, ip.payload_length);
	udp->check = checksum_finish(checksum_add(checksum_add(sum, udp, sizeof(*udp)), retry,
						  RETRY_SUMMED_LENGTH))
			     ?: 0xffff;
	return true;
}
