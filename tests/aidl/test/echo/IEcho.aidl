package test.echo;

import test.colours.Colour;

/** Every type of the language. The service is compiled from this by rsbinder's own compiler. */
interface IEcho {
    const int BASE = 3 * (4 + 1) - ~0;
    const long FAR = 1L << 40;
    const String GREETING = "hel" + "lo";

    enum Small { LOW = -2, MIDDLE, HIGH = 127 }
    @Backing(type="long") enum Large { NEAR, DISTANT = 1L << 40 }

    parcelable Point { int x; int y = 7; }
    union Choice { int number = 5; String text; Point point; Small[] smalls; }

    parcelable Everything {
        boolean flag = true;
        byte tiny = -1;
        char letter = 'x';
        int number = 1 + 2 * 3;
        long big;
        float single = 0.5f;
        double real;
        String text = "default";
        @nullable String maybe;
        Colour colour = Colour.GREEN;
        Small small = Small.MIDDLE;
        Large large = Large.NEAR;
        byte[] bytes;
        boolean[] flags;
        char[] letters;
        long[] bigs = {1, 2};
        Small[] smalls;
        Colour[] colours;
        byte[3] triple;
        int[2][3] grid;
        List<String> texts;
        @nullable String[] holes;
        Point point;
        @nullable Point absent;
        Point[] points;
        List<Point> list;
        Choice choice;
        @nullable IBinder binder;
        ParcelableHolder extension;
    }

    /** What the service's own reader has made of the arguments. */
    String describe(boolean flag, byte tiny, char letter, int number, long big, float single,
                    double real, String text, @nullable String maybe, Colour colour) = 0;
    Everything echo(in Everything value) = 1;
    String show(in Everything value) = 2;
    @nullable Choice choose(in @nullable Choice choice) = 10;
    /** Counts into `counted`, doubles `doubled`, and sets `origin`. */
    int fill(out int[] counted, inout long[] doubled, out Point origin, out byte[2] pair) = 11;
    @nullable IBinder same(@nullable IBinder binder) = 12;
    String describeBinder(IBinder binder) = 13;
    String read(in ParcelFileDescriptor file) = 14;
    ParcelFileDescriptor open(String path) = 15;
    oneway void note(String text) = 16;
    void refuse(int error, String message) = 17;
}
