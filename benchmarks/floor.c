/* floor LISTEN_PORT FORWARD_PORT SEALS

   The least that an encrypting node can do: it reads a datagram on loopback, runs AES-256-GCM over
   it so many times, and sends it on as it came. It needs libcrypto 3, but no headers. */

#include <arpa/inet.h>
#include <stdlib.h>

void *EVP_CIPHER_CTX_new(void), *EVP_aes_256_gcm(void);
int EVP_EncryptInit_ex(void *, void *cipher, void *engine, void *key, void *nonce);
int EVP_EncryptUpdate(void *, void *to, int *written, void *from, int size);
int EVP_EncryptFinal_ex(void *, void *to, int *written);

static struct sockaddr_in loopback(const char *port) {
    return (struct sockaddr_in){AF_INET, htons(atoi(port)), {htonl(INADDR_LOOPBACK)}};
}

int main(int argc, char **argv) {
    static char zeros[32], datagram[2048], sealed[2048];
    if (argc != 4) return 2;
    struct sockaddr_in here = loopback(argv[1]), next = loopback(argv[2]);
    int sock = socket(AF_INET, SOCK_DGRAM, 0), seals = atoi(argv[3]), size, written;
    void *context = EVP_CIPHER_CTX_new();
    EVP_EncryptInit_ex(context, EVP_aes_256_gcm(), NULL, zeros, NULL);
    if (bind(sock, (void *)&here, sizeof here)) return 1;
    while ((size = recv(sock, datagram, sizeof datagram, 0)) >= 0) {
        for (int i = 0; i < seals; i++) {
            EVP_EncryptInit_ex(context, NULL, NULL, NULL, zeros);
            EVP_EncryptUpdate(context, sealed, &written, datagram, size);
            EVP_EncryptFinal_ex(context, sealed, &written);
        }
        sendto(sock, datagram, size, 0, (void *)&next, sizeof next);
    }
    return 1;
}
