function heading(name) printf("#### %s\n", name); end
mass = 4.2;
stress = 980;
heading("scalars"); stress, mass
heading("disp"); disp(mass); disp(stress)
heading("row"); [mass stress]
heading("column"); x = [mass; stress]
heading("disp row"); disp([mass stress])
heading("struct"); s.stress = stress; s.mass = mass
heading("cell"); c = {mass, stress}
heading("wrapped"); x = [(1:8) * 10.5, mass, stress]
heading("mat2str"); disp(mat2str([mass stress]))
many = [1 12.5; 2 980; 3 -0.25];
heading("table: matrix"); many
heading("table: dlmwrite"); dlmwrite(stdout, many)
heading("table: save"); save("-ascii", "-", "many")
fixed_point_format(true);
heading("scaled"); x = [mass stress]
heading("scaled column"); x = [mass; stress]
heading("table: scaled"); many
format rat
heading("rat"); mass, stress
