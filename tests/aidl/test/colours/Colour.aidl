package test.colours;

@Backing(type="int")
enum Colour { RED = 1 << 0, GREEN, BLUE = (RED | GREEN) + 0x10, }
