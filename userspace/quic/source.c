#include "quic/source.h"

#include <stdlib.h>
#include <string.h>

#include "base/address.h"

enum { IPV4_LENGTH = 4, IPV6_PREFIX_LENGTH = 8 };

struct prefix {
	uint8_t length; /* 0 for those that are not validated */
	uint8_t bytes[IPV6_PREFIX_LENGTH];
};

struct source {
	struct table_entry entry;
	struct prefix prefix;
	struct heap_node ranks[RESOURCE_COUNT];
	struct list turns[RESOURCE_BYTES];
	struct heap holdings; /* all of them, by bytes */
};

/* A heap has its least key first, so an amount is kept there as its complement. */
static uint64_t complement(uint64_t value)
{
	return UINT64_MAX - value;
}

static struct prefix prefix_of(const union weft_address *address)
{
	struct prefix prefix = { 0 };
	size_t length;

	if (!address)
		return prefix;

	const uint8_t *ip = address_ip(address, &length);

	if (address_is_v6(address) && !IN6_IS_ADDR_V4MAPPED(&address->v6.sin6_addr)) {
		prefix.length = IPV6_PREFIX_LENGTH;
	} else {
		prefix.length = IPV4_LENGTH;
		ip += length - IPV4_LENGTH;
	}
	memcpy(prefix.bytes, ip, prefix.length);
	return prefix;
}

static uint32_t hash_of(const struct sources *sources, const struct prefix *prefix)
{
	return table_hash(&sources->seed, prefix->bytes, prefix->length);
}

struct source *sources_find(const struct sources *sources, const union weft_address *address)
{
	const struct prefix prefix = prefix_of(address);

	for (struct table_entry *entry = table_chain(&sources->table, hash_of(sources, &prefix));
	     entry; entry = entry->next) {
		struct source *source = CONTAINER_OF(entry, struct source, entry);

		if (memcmp(&source->prefix, &prefix, sizeof(prefix)) == 0)
			return source;
	}
	return NULL;
}

/* It has a place in the first `ranked` heaps. */
static void source_free(struct sources *sources, struct source *source, size_t ranked)
{
	while (ranked--)
		heap_remove(&sources->ranks[ranked], &source->ranks[ranked]);
	table_remove(&sources->table, &source->entry);
	heap_free(&source->holdings);
	free(source);
}

static struct source *source_new(struct sources *sources, const union weft_address *address)
{
	struct source *source = calloc(1, sizeof(*source));

	if (!source)
		return NULL;
	source->prefix = prefix_of(address);
	for (size_t i = 0; i < ARRAY_SIZE(source->turns); i++)
		list_init(&source->turns[i]);
	if (!table_insert(&sources->table, &source->entry, hash_of(sources, &source->prefix))) {
		free(source);
		return NULL;
	}
	for (size_t i = 0; i < RESOURCE_COUNT; i++) {
		if (!heap_insert(&sources->ranks[i], &source->ranks[i], complement(0))) {
			source_free(sources, source, i);
			return NULL;
		}
	}
	return source;
}

static void free_if_empty(struct sources *sources, struct source *source)
{
	if (!source->holdings.count)
		source_free(sources, source, RESOURCE_COUNT);
}

void sources_free(struct sources *sources)
{
	table_free(&sources->table);
	for (size_t i = 0; i < RESOURCE_COUNT; i++)
		heap_free(&sources->ranks[i]);
}

void sources_set(struct sources *sources, struct holding *holding, enum resource resource,
		 uint64_t amount)
{
	struct source *source = holding->source;
	const uint64_t before = holding->amounts[resource];

	holding->amounts[resource] = amount;
	heap_move(&sources->ranks[resource], &source->ranks[resource],
		  complement(source_held(source, resource) - before + amount));
	if (resource == RESOURCE_BYTES)
		heap_move(&source->holdings, &holding->rank, complement(amount));
	else if (amount && !before)
		list_append(&source->turns[resource], &holding->turns[resource]);
	else if (before && !amount)
		list_remove(&holding->turns[resource]);
}

void sources_leave(struct sources *sources, struct holding *holding)
{
	struct source *source = holding->source;

	if (!source)
		return;
	for (enum resource resource = 0; resource < RESOURCE_COUNT; resource++)
		sources_set(sources, holding, resource, 0);
	heap_remove(&source->holdings, &holding->rank);
	holding->source = NULL;
	free_if_empty(sources, source);
}

bool sources_join(struct sources *sources, struct holding *holding,
		  const union weft_address *address)
{
	struct source *source = sources_find(sources, address);
	uint64_t amounts[RESOURCE_COUNT];

	if (!source && !(source = source_new(sources, address)))
		return false;
	if (source == holding->source)
		return true;
	if (!heap_reserve(&source->holdings)) {
		free_if_empty(sources, source);
		return false;
	}
	memcpy(amounts, holding->amounts, sizeof(amounts));
	sources_leave(sources, holding);
	holding->source = source;
	heap_insert(&source->holdings, &holding->rank, complement(0));
	for (enum resource resource = 0; resource < RESOURCE_COUNT; resource++)
		sources_set(sources, holding, resource, amounts[resource]);
	return true;
}

struct source *sources_largest(const struct sources *sources, enum resource resource)
{
	struct heap_node *first = heap_first(&sources->ranks[resource]);

	if (!first || first->at_us == complement(0))
		return NULL;
	return CONTAINER_OF(first - resource, struct source, ranks);
}

bool source_is_validated(const struct source *source)
{
	return source->prefix.length;
}

uint64_t source_held(const struct source *source, enum resource resource)
{
	return source ? complement(source->ranks[resource].at_us) : 0;
}

struct holding *source_most_bytes(const struct source *source)
{
	return CONTAINER_OF(heap_first(&source->holdings), struct holding, rank);
}

struct holding *source_first(const struct source *source, enum resource resource)
{
	return CONTAINER_OF(source->turns[resource].next - resource, struct holding, turns);
}

struct holding *source_next(struct source *source, enum resource resource)
{
	struct holding *holding = source_first(source, resource);

	list_remove(&holding->turns[resource]);
	list_append(&source->turns[resource], &holding->turns[resource]);
	return holding;
}
