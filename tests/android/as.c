/* as UID CONTEXT COMMAND...: runs COMMAND with that uid and gid, in that SELinux domain.
   Without an NDK there are no headers. */
extern int open(const char *, int, ...), close(int), atoi(const char *), execvp(const char *, char **);
extern int setresuid(int, int, int), setresgid(int, int, int);
extern long write(int, const void *, unsigned long);
extern unsigned long strlen(const char *);
extern void perror(const char *);

enum { WRITE_ONLY = 1 };

static int become(int id, const char *context) {
    int label = open("/proc/self/attr/current", WRITE_ONLY);
    if (setresgid(id, id, id) != 0 || setresuid(id, id, id) != 0) return 0;
    return write(label, context, strlen(context)) > 0 && close(label) == 0;
}

int main(int count, char **words) {
    if (count < 4) return 2;
    if (become(atoi(words[1]), words[2])) execvp(words[3], words + 3);
    perror("as");
    return 126;
}
