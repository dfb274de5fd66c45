#include "proto/pim.h"

#include "proto/host.h"

struct packet pim_finish_on_link(const struct link *link, struct writer *writer)
{
	struct addr all_routers = addr_all_pim_routers(link->family);

	return pim_finish(writer, &link->status.address, &all_routers);
}

void pim_send(struct link *link, struct writer *writer)
{
	struct packet packet = pim_finish_on_link(link, writer);

	if (writer->failed)
		link_count(link, PIM_TOO_LONG);
	else
		host_send(link, &packet);
}

size_t pim_room(const struct link *link)
{
	size_t header = packet_header_size(link->family, false);

	return MAX(MIN(link->status.mtu, PACKET_MAX), header) - header;
}
