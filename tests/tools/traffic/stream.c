#include "stream.h"

#include <netinet/in.h>
#include <string.h>

size_t framing_size(enum framing framing)
{
	static const size_t sizes[] = {[FRAMING_RTP] = 12, [FRAMING_MOLDUDP64] = 20};

	return sizes[framing];
}

struct addr stream_group(const struct stream *stream, uint32_t flow)
{
	struct addr group = stream->group;

	group.words[3] = htonl(ntohl(group.words[3]) + flow);
	return group;
}

long stream_flow(const struct stream *stream, const struct addr *group)
{
	uint32_t flow = ntohl(group->words[3]) - ntohl(stream->group.words[3]);
	struct addr expected = stream_group(stream, flow);

	return flow < stream->flows && addr_equal(group, &expected) ? (long)flow : -1;
}

struct sockaddr_storage socket_address(enum family family, const struct addr *address,
				       uint16_t port)
{
	union {
		struct sockaddr_storage any;
		struct sockaddr_in ipv4;
		struct sockaddr_in6 ipv6;
	} result = {.any.ss_family = family_domain(family)};

	if (family == FAMILY_IPV4) {
		result.ipv4.sin_port = htons(port);
		result.ipv4.sin_addr.s_addr = address->words[3];
	} else {
		result.ipv6.sin6_port = htons(port);
		memcpy(&result.ipv6.sin6_addr, address, sizeof(*address));
	}
	return result.any;
}
