#include "base/address.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

bool addr_is_site_routers(const struct addr *group)
{
	return addr_equal(group, &(struct addr){{be32(0xff050000), 0, 0, be32(2)}});
}

const char *family_name(enum family family)
{
	return family == FAMILY_IPV4 ? "ipv4" : "ipv6";
}

int family_domain(enum family family)
{
	return family == FAMILY_IPV4 ? AF_INET : AF_INET6;
}

const uint8_t *addr_bytes(const struct addr *address)
{
	return (const uint8_t *)(address + 1) - family_address_size(addr_family(address));
}

int addr_compare(const struct addr *a, const struct addr *b)
{
	return (int)addr_greater(a, b) - (int)addr_greater(b, a);
}

struct address_text addr_format(const struct addr *address)
{
	struct address_text out = {"*"};

	if (!addr_is_none(address))
		inet_ntop(family_domain(addr_family(address)), addr_bytes(address), out.text,
			  sizeof(out.text));
	return out;
}

struct address_text prefix_format(const struct prefix *prefix)
{
	struct address_text out = {"::"};

	if (!addr_is_none(&prefix->address))
		out = addr_format(&prefix->address);

	size_t used = strlen(out.text);

	snprintf(out.text + used, sizeof(out.text) - used, "/%u", prefix->length);
	return out;
}

bool addr_parse(const char *text, struct addr *address)
{
	__be32 ipv4;

	if (inet_pton(AF_INET, text, &ipv4) == 1) {
		*address = addr_from_ipv4(ipv4);
		return true;
	}
	return inet_pton(AF_INET6, text, address) == 1 && addr_family(address) == FAMILY_IPV6;
}

bool prefix_parse(const char *text, struct prefix *prefix)
{
	char host[INET6_ADDRSTRLEN] = "";
	size_t host_length = strcspn(text, "/");

	if (host_length >= sizeof(host))
		return false;
	memcpy(host, text, host_length);
	if (!addr_parse(host, &prefix->address))
		return false;

	unsigned long bits = family_address_bits(addr_family(&prefix->address));
	unsigned long length = bits;

	if (text[host_length]) {
		const char *digits = text + host_length + 1;

		if (!*digits || digits[strspn(digits, "0123456789")])
			return false;
		length = strtoul(digits, NULL, 10);
	}
	prefix->length = (uint8_t)length;
	return length <= bits;
}

bool prefix_contains(const struct prefix *prefix, const struct addr *address)
{
	if (addr_family(&prefix->address) != addr_family(address))
		return false;

	const uint8_t *a = addr_bytes(&prefix->address), *b = addr_bytes(address);
	unsigned whole = prefix->length / 8, rest = prefix->length % 8;

	return memcmp(a, b, whole) == 0 && (!rest || (a[whole] ^ b[whole]) >> (8 - rest) == 0);
}

/* An IPv4 address lies in the last word. */
static unsigned first_bit(const struct addr *address)
{
	return 8 * (sizeof(*address) - family_address_size(addr_family(address)));
}

bool prefix_same(const struct prefix *a, const struct prefix *b)
{
	return a->length == b->length && prefix_contains(a, &b->address);
}

struct prefix prefix_of(const struct addr *address, unsigned length)
{
	struct prefix prefix = {*address, length};
	unsigned end = first_bit(address) + length;

	for (unsigned word = end / 32; word < ARRAY_SIZE(address->words); word++)
		prefix.address.words[word] &= word == end / 32 ? htonl(~(~0U >> end % 32)) : 0;
	return prefix;
}

struct prefix prefix_of_host(const struct addr *address)
{
	return (struct prefix){*address, family_address_bits(addr_family(address))};
}

struct prefix prefix_half(const struct prefix *prefix, bool upper)
{
	struct prefix half = prefix_of(&prefix->address, prefix->length);
	unsigned bit = first_bit(&prefix->address) + half.length++;

	half.address.words[bit / 32] |= htonl((uint32_t)upper << (31 - bit % 32));
	return half;
}

struct prefix prefix_all_groups(enum family family)
{
	if (family == FAMILY_IPV4)
		return (struct prefix){addr_from_ipv4(htonl(0xe0000000)), 4};
	return (struct prefix){{{htonl(0xff000000)}}, 8};
}
