/* forker IMAGE COUNT PAUSE_MICROSECONDS: forks while other threads are in the library, and each
 * child reads the image.
 */
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include <phfs/volume.h>

enum {
    THREADS = 3,
    HUNG_SECONDS = 20,
};

static atomic_bool finished;

static bool reads_a_file(const char *image)
{
    const struct phfs_volume_options options = {.size = sizeof options,
                                                .flags = PHFS_VOLUME_READ_ONLY};
    struct phfs_volume *volume;
    char last = 0;
    size_t done;
    const bool good = phfs_volume_open(image, &options, &volume) == 0 &&
                      phfs_volume_read(volume, "1", 199, &last, 1, &done) == 0 && last == '1';
    return phfs_volume_close(volume) == 0 && good;
}

static void *keep_reading(void *image)
{
    while (!finished)
        if (!reads_a_file(image))
            abort();
    return NULL;
}

int main(int argc, char **argv)
{
    pthread_t threads[THREADS];
    int status = 0;
    if (argc != 4)
        return 2;
    for (size_t i = 0; i < THREADS; i++)
        if (pthread_create(&threads[i], NULL, keep_reading, argv[1]) != 0)
            return 1;
    for (long left = strtol(argv[2], NULL, 10); left > 0 && status == 0; left--) {
        usleep((useconds_t)strtol(argv[3], NULL, 10));
        const pid_t child = fork();
        if (child == 0) {
            alarm(HUNG_SECONDS);
            _exit(!reads_a_file(argv[1]));
        }
        if (child < 0 || waitpid(child, &status, 0) != child)
            status = -1;
    }
    finished = true;
    for (size_t i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    if (status != 0)
        fprintf(stderr, "a child ended with wait status %d\n", status);
    return status != 0;
}
