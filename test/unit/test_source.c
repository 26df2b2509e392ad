/* The table of sources, against plain sums. */
#include <stdlib.h>

#include "base/address.h"
#include "quic/source.h"
#include "test/support/test.h"

static const struct sources empty = { .seed = { { 1, 0x9e3779b97f4a7c15, 0xbf58476d1ce4e5b9,
						  0x94d049bb133111eb } } };

static bool are_one_source(const char *a, const char *b)
{
	struct sources sources = empty;
	struct holding holding = { 0 };
	union weft_address first, second;

	assert_true(address_parse(a, &first) && address_parse(b, &second));
	assert_true(sources_join(&sources, &holding, &first));

	const bool same = sources_find(&sources, &second) == holding.source;

	assert_null(sources_find(&sources, NULL));
	sources_leave(&sources, &holding);
	sources_free(&sources);
	return same;
}

TEST(source_is_an_ipv4_address_or_an_ipv6_prefix_of_64_bits)
{
	assert_true(are_one_source("192.0.2.1:1", "192.0.2.1:2"));
	assert_false(are_one_source("192.0.2.1:1", "192.0.2.2:1"));
	assert_true(are_one_source("[2001:db8::1]:1", "[2001:db8::8000:0:0:2]:2"));
	assert_false(are_one_source("[2001:db8::1]:1", "[2001:db8:0:1::1]:1"));
	assert_true(are_one_source("[::ffff:192.0.2.1]:1", "192.0.2.1:1"));
	assert_false(are_one_source("[::ffff:192.0.2.1]:1", "[::ffff:192.0.2.2]:1"));
	assert_false(are_one_source("[c000:201::]:1", "192.0.2.1:1"));
}

TEST(holdings_take_turns_from_the_oldest)
{
	struct sources sources = empty;
	struct holding holdings[4] = { 0 };

	for (size_t i = 0; i < 4; i++) {
		assert_true(sources_join(&sources, &holdings[i], NULL));
		sources_set(&sources, &holdings[i], RESOURCE_HANDSHAKES, 1);
	}
	sources_set(&sources, &holdings[3], RESOURCE_HANDSHAKES, 0);
	for (size_t i = 0; i < 7; i++)
		assert_ptr_equal(source_next(holdings[0].source, RESOURCE_HANDSHAKES),
				 &holdings[i % 3]);
	for (size_t i = 0; i < 4; i++)
		sources_leave(&sources, &holdings[i]);
	sources_free(&sources);
}

enum { HOLDINGS = 60, ADDRESSES = 20 };

struct model {
	uint8_t address; /* 0 is not validated */
	uint64_t amounts[RESOURCE_COUNT];
};

static void assert_largest(const struct sources *sources, const struct holding *holdings,
			   const struct model *models, enum resource resource)
{
	struct source *largest = sources_largest(sources, resource);
	uint64_t sums[ADDRESSES] = { 0 };
	uint64_t most = 0;

	for (size_t i = 0; i < HOLDINGS; i++)
		most = max_u64(most, sums[models[i].address] += models[i].amounts[resource]);
	assert_int_equal(source_held(largest, resource), most);
	assert_int_equal(largest != NULL, most > 0);
	if (!largest)
		return;

	const struct holding *named = resource == RESOURCE_BYTES ? source_most_bytes(largest)
								 : source_next(largest, resource);
	const struct model *model = &models[named - holdings];

	assert_int_equal(sums[model->address], most);
	for (size_t i = 0; i < HOLDINGS; i++)
		assert_true(models[i].address != model->address ||
			    models[i].amounts[resource] <= model->amounts[resource]);
}

TEST(largest_holder_is_known_through_any_changes)
{
	struct sources sources = empty;
	struct holding holdings[HOLDINGS] = { 0 };
	struct model models[HOLDINGS] = { 0 };
	unsigned int seed = 1;

	for (int step = 0; step < 20000; step++) {
		const int i = rand_r(&seed) % HOLDINGS;
		const int action = rand_r(&seed) % 8;

		if (action == 0) {
			sources_leave(&sources, &holdings[i]);
			models[i] = (struct model){ 0 };
		} else if (action == 1 || !holdings[i].source) {
			const uint8_t ip[] = { 192, 0, 2, (uint8_t)(rand_r(&seed) % ADDRESSES) };
			const union weft_address address = address_from_ip(ip, sizeof(ip), 443);

			assert_true(sources_join(&sources, &holdings[i], ip[3] ? &address : NULL));
			models[i].address = ip[3];
		} else {
			const enum resource resource = (enum resource)(action % RESOURCE_COUNT);

			models[i].amounts[resource] =
				(uint64_t)rand_r(&seed) % (resource == RESOURCE_BYTES ? MIB : 2);
			sources_set(&sources, &holdings[i], resource, models[i].amounts[resource]);
		}
		for (enum resource resource = 0; resource < RESOURCE_COUNT; resource++)
			assert_largest(&sources, holdings, models, resource);
	}
	for (size_t i = 0; i < HOLDINGS; i++)
		sources_leave(&sources, &holdings[i]);
	assert_int_equal(sources.table.count, 0);
	sources_free(&sources);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(source_is_an_ipv4_address_or_an_ipv6_prefix_of_64_bits),
		cmocka_unit_test(holdings_take_turns_from_the_oldest),
		cmocka_unit_test(largest_holder_is_known_through_any_changes),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
