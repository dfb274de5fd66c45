/* Addresses and prefixes, as text and on the wire. */
#pragma once

#include "addr.h"

/* `length` counts bits of the family's own address: at most 32 for IPv4. */
struct prefix {
	struct addr address;
	uint8_t length;
};

/* An (S,G), or with no source a (*,G). */
struct flow_name {
	struct addr source, group;
};

struct address_text {
	char text[52];
};

/* Text that lives until the end of the full expression, as for a log call. "None" is "*". */
#define addr_text(address) (addr_format(address).text)
#define prefix_text(prefix) (prefix_format(prefix).text)

struct address_text addr_format(const struct addr *address);
struct address_text prefix_format(const struct prefix *prefix);
bool addr_parse(const char *text, struct addr *address);
/* A bare address is a host prefix. */
bool prefix_parse(const char *text, struct prefix *prefix);
bool prefix_contains(const struct prefix *prefix, const struct addr *address);
bool prefix_same(const struct prefix *a, const struct prefix *b);
/* With the bits past the length cleared. */
struct prefix prefix_of(const struct addr *address, unsigned length);
struct prefix prefix_of_host(const struct addr *address);
/* Of a prefix that is not a host's. */
struct prefix prefix_half(const struct prefix *prefix, bool upper);
/* 224.0.0.0/4 or ff00::/8 */
struct prefix prefix_all_groups(enum family family);

static inline unsigned family_address_bits(enum family family)
{
	return 8 * family_address_size(family);
}

/* 0.0.0.0 or ::. Only the second is also "none". */
static inline struct addr addr_zero(enum family family)
{
	return family == FAMILY_IPV4 ? addr_from_ipv4(0) : ADDR_NONE;
}

/* The address's family_address_size() bytes in network order. */
const uint8_t *addr_bytes(const struct addr *address);
/* Negative, zero or positive, in numeric order. */
int addr_compare(const struct addr *a, const struct addr *b);

/* ff05::2, which Linux joins on every interface that forwards, with no program behind it. */
bool addr_is_site_routers(const struct addr *group);

/* "ipv4" or "ipv6" */
const char *family_name(enum family family);
/* AF_INET or AF_INET6 */
int family_domain(enum family family);
