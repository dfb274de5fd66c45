/* Puts given bytes on an interface, right or wrong: whole frames, or payloads that it wraps. */
#define PCAP_DONT_INCLUDE_PCAP_BPF_H /* it clashes with linux/bpf.h */

#include <ctype.h>
#include <err.h>
#include <errno.h>
#include <getopt.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <netinet/in.h>
#include <pcap/dlt.h>
#include <pcap/pcap.h>
#include <string.h>

#include "base/memory.h"
#include "tool.h"
#include "wire/packet.h"

#define BATCH 64
#define LARGEST_FRAME 65536
#define PIM_V2_REGISTER 0x21

static const char usage[] =
	"usage: inject --interface NAME [OPTION...] HEX... | - | --pcap FILE\n"
	"Each HEX, or with - each line of input, is an Ethernet frame. Spaces and colons are "
	"skipped.\n"
	"  --protocol N     each is a payload of this IP protocol instead\n"
	"  --udp PORT       each is a UDP payload for this port instead, with a right checksum\n"
	"  --source ADDRESS [--destination ALL-PIM-ROUTERS] [--ttl 1] [--router-alert]\n"
	"                   the IP header of a payload\n"
	"  --mac MAC        its destination; by default the group's, or broadcast\n"
	"  --checksum       fill in the IPv4, IGMP, ICMPv6, PIM and UDP checksums\n"
	"  --repeat 1       send the whole list so many times; 0: endlessly\n"
	"  --rate 0         packets a second; 0: full speed\n";

static const struct option options[] = {
	{"interface", required_argument, NULL, 'i'},
	{"pcap", required_argument, NULL, 'f'},
	{"protocol", required_argument, NULL, 'p'},
	{"udp", required_argument, NULL, 'u'},
	{"source", required_argument, NULL, 's'},
	{"destination", required_argument, NULL, 'd'},
	{"ttl", required_argument, NULL, 't'},
	{"router-alert", no_argument, NULL, 'a'},
	{"mac", required_argument, NULL, 'm'},
	{"checksum", no_argument, NULL, 'c'},
	{"repeat", required_argument, NULL, 'n'},
	{"rate", required_argument, NULL, 'r'},
	{0},
};

struct injector {
	struct sockaddr_ll link;
	struct packet header; /* protocol 0: the input is whole frames */
	uint16_t udp_port;
	const char *mac;
	const char *pcap;
	bool fill_checksums;
	uint64_t repeat;
	uint64_t rate;
	struct iovec *frames;
	size_t frame_count;
};

static size_t parse_hex(const char *text, uint8_t *bytes, size_t capacity)
{
	size_t digits = 0;

	for (const char *next = text; *next; next++) {
		int digit = tolower((unsigned char)*next);

		if (isspace(digit) || digit == ':')
			continue;
		if (!isxdigit(digit) || digits / 2 == capacity)
			errx(2, "not up to %zu bytes in hex: %.60s", capacity, text);
		digit = isdigit(digit) ? digit - '0' : digit - 'a' + 10;
		bytes[digits / 2] = digits % 2 ? bytes[digits / 2] | digit : digit << 4;
		digits++;
	}
	if (digits % 2)
		errx(2, "an odd number of hex digits: %.60s", text);
	return digits / 2;
}

static void fill_payload_checksum(struct writer *frame, struct packet packet)
{
	size_t field = packet.protocol == IPPROTO_UDP ? 6 : 2;

	if (packet.length < field + 2)
		errx(2, "a payload is too short to hold a checksum");
	/* RFC 7761, 4.9: that of a Register leaves out the packet inside. */
	if (packet.protocol == IPPROTO_PIM && packet.payload[0] == PIM_V2_REGISTER &&
	    packet.length > 8)
		packet.length = 8;
	field += packet.payload - frame->start;
	writer_patch_u16(frame, field, 0);

	uint16_t sum = packet_checksum(&packet);

	writer_patch_u16(frame, field, !sum && packet.protocol == IPPROTO_UDP ? 0xffff : sum);
}

static void fill_checksums(struct writer *frame)
{
	const uint8_t *ip = frame->start + ETH_HLEN;
	struct packet packet;

	if (frame->length < ETH_HLEN + IPV4_HEADER_SIZE)
		return;

	size_t length = frame->length - ETH_HLEN, ipv4_header = 4UL * (ip[0] & 0xf);

	if (ip[0] >> 4 == 4 && ipv4_header <= length) {
		writer_patch_u16(frame, ETH_HLEN + 10, 0);
		writer_patch_u16(frame, ETH_HLEN + 10, packet_checksum_of(ip, ipv4_header));
	}
	if (packet_parse(ip, length, &packet) &&
	    (packet.protocol == IPPROTO_IGMP || packet.protocol == IPPROTO_ICMPV6 ||
	     packet.protocol == IPPROTO_PIM || packet.protocol == IPPROTO_UDP))
		fill_payload_checksum(frame, packet);
}

static void wrap_payload(const struct injector *injector, struct writer *frame,
			 const uint8_t *bytes, size_t length)
{
	static uint8_t buffer[LARGEST_FRAME];
	struct writer payload = {.start = buffer, .capacity = sizeof(buffer)};
	struct packet packet = injector->header;
	uint8_t mac[ETH_ALEN] = {0xff, 0xff, 0xff, 0xff, 0xff, 0xff};

	if (injector->udp_port) {
		writer_u16(&payload, 49152); /* the first that BFD may use */
		writer_u16(&payload, injector->udp_port);
		writer_u16(&payload, UDP_HEADER_SIZE + length);
		writer_u16(&payload, 0);
	}
	writer_bytes(&payload, bytes, length);
	packet.payload = buffer;
	packet.length = payload.length;
	if (addr_is_none(&packet.destination))
		packet.destination = addr_all_pim_routers(addr_family(&packet.source));
	if (injector->mac)
		parse_hex(injector->mac, mac, sizeof(mac));
	else if (addr_is_multicast(&packet.destination))
		packet_group_mac(&packet.destination, mac);
	writer_bytes(frame, mac, ETH_ALEN);
	writer_bytes(frame, injector->link.sll_addr, ETH_ALEN);
	writer_u16(frame, packet_family(&packet) == FAMILY_IPV4 ? ETH_P_IP : ETH_P_IPV6);
	packet_write(frame, &packet);
	frame->failed |= payload.failed;
}

static void add_packet(struct injector *injector, const uint8_t *bytes, size_t length)
{
	size_t capacity = length + 128;
	struct writer frame = {.start = xcalloc(1, capacity), .capacity = capacity};

	if (injector->header.protocol)
		wrap_payload(injector, &frame, bytes, length);
	else
		writer_bytes(&frame, bytes, length);
	if (frame.failed)
		errx(2, "a packet is too long");
	if (injector->fill_checksums)
		fill_checksums(&frame);
	injector->frames =
		xreallocarray(injector->frames, injector->frame_count + 1, sizeof(struct iovec));
	injector->frames[injector->frame_count++] = (struct iovec){frame.start, frame.length};
}

static void add_hex(struct injector *injector, const char *text)
{
	static uint8_t bytes[LARGEST_FRAME];

	add_packet(injector, bytes, parse_hex(text, bytes, sizeof(bytes)));
}

static void add_input_lines(struct injector *injector)
{
	char *line = NULL;
	size_t size = 0;

	while (getline(&line, &size, stdin) > 0)
		add_hex(injector, line);
	free(line);
}

static void add_capture(struct injector *injector)
{
	char error[PCAP_ERRBUF_SIZE];
	pcap_t *capture = pcap_open_offline(injector->pcap, error);
	struct pcap_pkthdr *header;
	const uint8_t *bytes;

	if (!capture)
		errx(1, "%s", error);
	if (pcap_datalink(capture) != DLT_EN10MB)
		errx(1, "%s: not a capture of Ethernet", injector->pcap);
	while (pcap_next_ex(capture, &header, &bytes) == 1)
		add_packet(injector, bytes, header->caplen);
	pcap_close(capture);
}

static void send_frames(const struct injector *injector, int fd)
{
	uint64_t total = injector->repeat ? injector->repeat * injector->frame_count : UINT64_MAX;
	struct pacer pacer = {.rate = injector->rate};

	for (uint64_t sent = 0; sent < total;) {
		unsigned count = pacer_wait(&pacer, total - sent < BATCH ? total - sent : BATCH);
		struct mmsghdr messages[BATCH];

		for (unsigned i = 0; i < count; i++)
			messages[i].msg_hdr = (struct msghdr){
				.msg_iov = &injector->frames[(sent + i) % injector->frame_count],
				.msg_iovlen = 1};

		int result = sendmmsg(fd, messages, count, 0);

		/* veth passes on the verdict of whatever dropped the frame at its other end. */
		sent += result < 0 && errno == ENOBUFS ? 1 : must(result, "send");
	}
}

static bool read_option(int option, struct injector *injector)
{
	switch (option) {
	case 'i':
		injector->link.sll_ifindex = interface_argument(optarg);
		return true;
	case 'f':
		injector->pcap = optarg;
		return true;
	case 'p':
		injector->header.protocol = number_argument(optarg, 1, UINT8_MAX);
		return true;
	case 'u':
		injector->header.protocol = IPPROTO_UDP;
		injector->udp_port = number_argument(optarg, 1, UINT16_MAX);
		injector->fill_checksums = true;
		return true;
	case 's':
		injector->header.source = address_argument(optarg);
		return true;
	case 'd':
		injector->header.destination = address_argument(optarg);
		return true;
	case 't':
		injector->header.ttl = number_argument(optarg, 0, UINT8_MAX);
		return true;
	case 'a':
		injector->header.router_alert = true;
		return true;
	case 'm':
		injector->mac = optarg;
		return true;
	case 'c':
		injector->fill_checksums = true;
		return true;
	case 'n':
		injector->repeat = number_argument(optarg, 0, UINT32_MAX);
		return true;
	case 'r':
		injector->rate = number_argument(optarg, 0, SEC_NS);
		return true;
	default:
		return false;
	}
}

/* Also learns the interface's MAC. */
static int open_link(struct sockaddr_ll *link)
{
	int fd = must(socket(AF_PACKET, SOCK_RAW, 0), "packet socket");

	must(bind(fd, (struct sockaddr *)link, sizeof(*link)), "bind");
	must(getsockname(fd, (struct sockaddr *)link, &(socklen_t){sizeof(*link)}), "getsockname");
	return fd;
}

int main(int argc, char **argv)
{
	static struct injector injector = {
		.link.sll_family = AF_PACKET, .header.ttl = 1, .repeat = 1};
	bool valid = true;
	int option;

	while (valid && (option = getopt_long(argc, argv, "", options, NULL)) != -1)
		valid = read_option(option, &injector);
	if (!valid || !injector.link.sll_ifindex) {
		fputs(usage, stderr);
		return 2;
	}

	int fd = open_link(&injector.link);

	if (injector.pcap)
		add_capture(&injector);
	for (int i = optind; i < argc; i++) {
		if (!strcmp(argv[i], "-"))
			add_input_lines(&injector);
		else
			add_hex(&injector, argv[i]);
	}
	if (!injector.frame_count)
		errx(2, "nothing to send");
	send_frames(&injector, fd);
	return 0;
}
